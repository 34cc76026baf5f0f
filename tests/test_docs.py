"""Runs the examples of the README and the manual, page by page, in order.

A `toml` block is saved as spec.toml. A `csv` block is saved under the name that ends the paragraph
before it, as in "a file like this `holdings.csv`:". A `text` block shows the output of the block
before it, where "..." stands for what is left out.
"""

import re
import shlex
from pathlib import Path

import pytest

from tests.data.test_yahoo import chart, replies  # noqa: F401
from tests.support import ROOT, missing_from

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(
        r"^```(console|python|sh|text|toml)\n(.*?)^```", page.read_text(), re.M | re.S
    )


def shown_files(page):
    return re.findall(r"`(\w+\.csv)`:\n\n```csv\n(.*?)^```", page.read_text(), re.M | re.S)


@pytest.fixture
def users_files(sample, replies):  # noqa: F811
    prices = sample.loc["2017":, ["AAPL", "KO", "XOM"]]
    prices.to_csv("prices.csv")
    (1000 * prices.KO).rename("Equity").to_csv("equity.csv")
    prices.XOM.rename("Index").to_csv("index.csv", date_format="%d/%m/%Y")
    Path("holdings.csv").write_text("asset,shares\nKO,40\ncash,10000\n")
    Path("rates.csv").write_text("date,rate\n2016-01-01,1.5\n2022-12-01,4\n")
    for ticker, asset in zip(("SPY", "TLT", "GLD"), prices, strict=True):
        replies[ticker] = chart(prices[asset].tolist(), prices.index)
    for folder in ("backtests", "plugins"):
        Path(folder).symlink_to(ROOT / folder)


@pytest.mark.usefixtures("users_files")
@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_the_examples_run_and_print_what_is_shown(page, cli, capsys):
    for name, text in shown_files(page):
        Path(name).write_text(text)
    names = {"__name__": "example"}
    printed = None
    for language, text in blocks(page):
        if language == "python":
            exec(compile(text, str(page), "exec"), names)
            printed = capsys.readouterr().out
        elif language == "sh":
            printed = "".join(run_line(cli, line) for line in text.splitlines())
        elif language == "toml":
            Path("spec.toml").write_text(text)
        elif language == "console":
            printed = None
        elif printed is not None:
            assert missing_from(printed, text) == [], printed


def run_line(cli, line):
    program, *arguments = shlex.split(line, comments=True)
    code, out, err = cli(*arguments)
    assert (program, code) == ("rck-alloc", 0), err
    return out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        # The site is built from docs/ alone.
        assert target.resolve().is_relative_to(page.parent.resolve()), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_first_page_lists_every_page():
    index = ROOT / "docs" / "index.md"
    linked = set(re.findall(r"\]\(([^)#]+)\)", index.read_text()))
    assert {page.name for page in index.parent.glob("*.md")} - linked == {index.name}
