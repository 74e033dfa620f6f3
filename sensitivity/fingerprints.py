"""Hashes that tell whether saved work or compiled code is still valid."""

import functools
import hashlib
import json
import re
from pathlib import Path
from typing import Any

from sensitivity.version import __version__

_PACKAGE = Path(__file__).parent
_NUMERIC_FOLDERS = ("kernels", "noise", "denoisers", "metrics", "estimators")
_AS_JSON = json.JSONEncoder(sort_keys=True).encode
_IMPORT = re.compile(r"^from sensitivity\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


def digest(*parts: Any) -> str:
    return hashlib.sha256(_AS_JSON(parts).encode()).hexdigest()[:32]


def code_digest(code: bytes) -> str:
    """The same for Windows and Unix line ends."""
    return hashlib.sha256(code.replace(b"\r\n", b"\n")).hexdigest()[:32]


def file_digest(path: str | Path) -> str | None:
    """Hash a file's content or a folder's names. Give None if it cannot be read."""
    try:
        if Path(path).is_dir():
            return digest(sorted({each.name for each in Path(path).iterdir()} - {"__pycache__"}))
        return code_digest(Path(path).read_bytes())
    except OSError:
        return None


@functools.cache
def numeric_code() -> str:
    """Stands for this release, and for all of its source that a score depends on."""
    files = [file for name in _NUMERIC_FOLDERS for file in sorted(_PACKAGE.glob(f"{name}/*.py"))]
    return digest(__version__, [file_digest(file) for file in files])


@functools.cache
def _imported_files(file: Path) -> list[Path]:
    modules = []
    for module, names in _IMPORT.findall(file.read_text(encoding="utf-8")):
        modules += [module, *(f"{module}.{name}" for name in re.findall(r"\w+", names))]
    files = [_PACKAGE.joinpath(*module.split(".")).with_suffix(".py") for module in modules]
    return [file for file in files if file.is_file()]


@functools.cache
def module_with_imports(file: Path) -> str:
    """Stands for one of this package's files and every one that it imports, directly or not."""
    found, waiting = {file}, [file]
    while waiting:
        new = set(_imported_files(waiting.pop())) - found
        found |= new
        waiting += new
    return digest([file_digest(each) for each in sorted(found)])
