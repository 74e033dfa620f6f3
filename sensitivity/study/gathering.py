"""Collects a plug-in's source, so that it can be hashed and can travel with the work."""

import ast
import importlib.machinery
import importlib.metadata
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from sensitivity.study.isolation import LIBRARY_FOLDERS, Sources


def _imported_names(source: bytes, package: str) -> Iterator[str]:
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return  # the import will say where
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = package.rsplit(".", node.level - 1)[0] if node.level else ""
            base = ".".join(part for part in (above, node.module) if part)
            yield from (f"{base}.{alias.name}" for alias in node.names)


def module_file(name: str, root: Path) -> Path | None:
    base = root.joinpath(*name.split("."))
    options = base / "__init__.py", base.with_name(f"{base.name}.py")
    return next((file for file in options if file.is_file()), None)


def is_library(name: str) -> bool:
    """Whether a module is Python's or an installed one, which a user's file must not replace."""
    if name in sys.stdlib_module_names or name == "sensitivity":
        return True
    folders = [path for path in sys.path if Path(path).name in LIBRARY_FOLDERS]
    spec = importlib.machinery.PathFinder.find_spec(name, folders)
    return spec is not None and spec.origin is not None


def gather(name: str, file: Path, root: Path, follows: Callable[[str], bool]) -> Sources:
    """`file`, and the modules under `root` that it imports, directly or not."""
    sources: Sources = {}
    waiting = [(name, file)]
    while waiting:
        name, file = waiting.pop()
        if name in sources:
            continue
        source = file.read_bytes() if file.is_file() else b""  # a folder with no __init__.py
        sources[name] = str(file), source
        package = name if file.name == "__init__.py" else name.rpartition(".")[0]
        for imported in (name, *_imported_names(source, package)):
            parts = imported.split(".")
            if not (all(parts) and follows(parts[0])):
                continue
            chain = [".".join(parts[: depth + 1]) for depth in range(len(parts))]
            files = [module_file(link, root) for link in chain]
            while files and files[-1] is None:
                files.pop()
            for link, found in zip(chain, files, strict=False):
                waiting.append((link, found or root.joinpath(*link.split("."), "__init__.py")))
    return sources


def libraries_of(sources: Sources) -> list[str]:
    """The installed distributions that the sources import."""
    imported = (name for _, source in sources.values() for name in _imported_names(source, ""))
    return distributions_of(name.partition(".")[0] for name in imported)


def distributions_of(top_level_modules: Iterable[str]) -> list[str]:
    """The installed distributions that provide these modules, apart from this package."""
    tops = set(top_level_modules) - {"", "sensitivity", "__main__"}
    found, owners = set(), None
    for top in filter(is_library, tops - sys.stdlib_module_names):
        if any(importlib.metadata.distributions(name=top)):
            found.add(top)
        else:
            owners = owners or importlib.metadata.packages_distributions()  # slow, so put off
            found.update(owners.get(top, ()))
    return sorted(found)
