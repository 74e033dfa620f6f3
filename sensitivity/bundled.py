"""The studies and baseline results that come with the package."""

from pathlib import Path

from sensitivity.errors import InputError, did_you_mean
from sensitivity.storage import user_path

_PACKAGE = Path(__file__).parent
# A wheel holds them inside the package, a checkout beside it.
FOLDER = _PACKAGE / "studies" if (_PACKAGE / "studies").is_dir() else _PACKAGE.parent / "studies"


def studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted(FOLDER.glob("*.toml"))}


def baselines() -> dict[str, Path]:
    return {path.stem: path for path in sorted(FOLDER.glob("baselines/*.nc"))}


def find_study(name: str | Path) -> Path:
    """The file at this path, or else the bundled study of this name."""
    path, known = user_path(name), studies()
    if path.is_file():
        return path
    if str(name).lower() in known:
        return known[str(name).lower()]
    cause = "is a folder, not a study file" if path.is_dir() else "no such file or bundled study"
    raise InputError(f"{name}: {cause}; {did_you_mean(path.stem, known)}")
