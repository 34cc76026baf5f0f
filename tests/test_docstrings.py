"""Holds the public docstrings, the API page and the site's navigation to what is public."""

import dataclasses
import importlib
import inspect
import pkgutil
import re
import tomllib
from functools import cached_property

import pytest

import rck_alloc as ra
from rck_alloc import hosts, testing
from tests.support import ROOT

STARS = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}


def public_objects():
    """Return everything public, by the dotted name that a user imports."""
    found = {}
    for module in (ra, testing):
        for name in module.__all__:
            found[f"{module.__name__}.{name}"] = getattr(module, name)
    for listed in pkgutil.iter_modules(hosts.__path__):
        if listed.name.startswith("_"):
            continue
        module = importlib.import_module(f"{hosts.__name__}.{listed.name}")
        for name, value in vars(module).items():
            if not name.startswith("_") and getattr(value, "__module__", "") == module.__name__:
                found[f"{module.__name__}.{name}"] = value
    return found


PUBLIC = public_objects()
FUNCTIONS = [name for name, value in PUBLIC.items() if inspect.isfunction(value)]
CLASSES = [name for name, value in PUBLIC.items() if inspect.isclass(value)]


def section(docstring, title):
    """Return the indented text under a Google-style heading, or "" if there is none."""
    found = re.search(rf"^{title}:\n((?:    .*\n|\n)+)", docstring + "\n", re.M)
    return found[1].rstrip() if found else ""


def has_summary(docstring):
    """Return whether the first paragraph is one line that ends a sentence."""
    first_paragraph = docstring.split("\n\n")[0]
    return "\n" not in first_paragraph and first_paragraph.endswith((".", '."'))


def own_docstring(cls):
    """Return the docstring, or "" if Python made one up, as for dataclasses and named tuples."""
    docstring = vars(cls).get("__doc__") or ""
    is_generated = dataclasses.is_dataclass(cls) or issubclass(cls, tuple)
    if is_generated and docstring.startswith(f"{cls.__name__}("):
        return ""
    return inspect.cleandoc(docstring)


def public_methods(cls):
    """Return the public methods and properties that this package wrote, inherited ones too."""
    members = {}
    for base in reversed(cls.__mro__):
        members.update(vars(base))
    methods = {}
    for name, member in members.items():
        function = function_behind(member)
        is_ours = inspect.isfunction(function) and function.__module__.startswith("rck_alloc.")
        if is_ours and not name.startswith("_"):
            methods[name] = function
    return methods


def function_behind(member):
    if isinstance(member, property):
        return member.fget
    if isinstance(member, cached_property):
        return member.func
    if isinstance(member, classmethod | staticmethod):
        return member.__func__
    return member


def pages_in(navigation):
    """Yield every file that a navigation names, at any depth."""
    if isinstance(navigation, str):
        yield navigation
        return
    entries = navigation.values() if isinstance(navigation, dict) else navigation
    for entry in entries:
        yield from pages_in(entry)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_has_a_summary_its_arguments_its_result_and_an_example(name):
    function = PUBLIC[name]
    docstring = inspect.getdoc(function) or ""
    declared = inspect.signature(function).parameters.values()
    parameters = [STARS.get(parameter.kind, "") + parameter.name for parameter in declared]
    described = re.findall(r"^    (\*{0,2}\w+):", section(docstring, "Args"), re.M)

    assert has_summary(docstring)
    assert sorted(described) == sorted(parameters)
    assert section(docstring, "Returns")
    assert ">>> " in section(docstring, "Examples")


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_and_its_public_methods_have_docstrings(name):
    methods = public_methods(PUBLIC[name])

    assert has_summary(own_docstring(PUBLIC[name]))
    assert [method for method, function in methods.items() if not function.__doc__] == []


def test_the_api_page_has_every_public_name_once():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^::: (\S+)", page, re.M)) == sorted(PUBLIC)


def test_the_navigation_has_every_page_once():
    """The site's strict build checks the links in the pages, but not its own navigation."""
    site = tomllib.loads((ROOT / "zensical.toml").read_text(encoding="utf-8"))
    pages = [path.name for path in (ROOT / "docs").iterdir() if path.suffix in (".md", ".ipynb")]
    assert sorted(pages_in(site["project"]["nav"])) == sorted(pages)


def test_no_link_leaves_the_site():
    """A link to a folder of the repository is dead on the site, and the build lets it pass."""
    leaving = []
    for page in (ROOT / "docs").glob("*.md"):
        targets = re.findall(r"\]\((\.\./[^)]*)\)", page.read_text(encoding="utf-8"))
        leaving.extend(f"{page.name}: {target}" for target in targets)
    assert leaving == []
