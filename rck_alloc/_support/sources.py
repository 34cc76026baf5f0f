"""Which of a package's files a module depends on."""

import ast
import hashlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path


@cache
def digest_with_imports(path: Path) -> str:
    """A hash of the module and of all that it imports from its package, directly or not."""
    root = next(folder for folder in path.parents if not (folder / "__init__.py").exists())
    sources, waiting = {}, [path]
    while waiting:
        if (file := waiting.pop()) not in sources:
            sources[file] = file.read_bytes()
            waiting += _imported_files(sources[file], root, path.relative_to(root).parts[0])
    return hashlib.sha256(b"".join(sources[file] for file in sorted(sources))).hexdigest()


def _imported_files(source: bytes, root: Path, package: str) -> Iterator[Path]:
    """Compiled code can only use what is imported at the top level."""
    for node in ast.parse(source).body:
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            names = [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
        for parts in (name.split(".") for name in names):
            if parts[0] == package and (file := root.joinpath(*parts).with_suffix(".py")).is_file():
                yield file
