"""Other people's files: found in SENSITIVITY_DATA or downloaded, and checked by hash."""

import hashlib
import logging
import os
from pathlib import Path

from sensitivity.errors import InputError, describe
from sensitivity.storage import replacing, user_path

_log = logging.getLogger(__name__)


def cache_folder() -> Path:
    import pooch

    return user_path(os.environ.get("SENSITIVITY_CACHE") or pooch.os_cache("noise-sensitivity"))


def _is_whole(path: Path, sha256: str) -> bool:
    return path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == sha256


def fetch(file: str, sha256: str, url: str) -> Path:
    """The place of `file`, which is a path such as ``kodak/kodim01.png``."""
    if folder := os.environ.get("SENSITIVITY_DATA"):
        own = user_path(folder) / file
        if _is_whole(own, sha256):
            return own
        if own.exists():
            raise InputError(
                f"{own} is not the standard file (its SHA-256 differs); "
                f"remove it, or replace it with {url}"
            )
    path = cache_folder() / file
    if _is_whole(path, sha256):
        return path

    import pooch

    pooch.get_logger().setLevel(logging.WARNING)
    _log.info("Downloading %s", file)
    try:
        pooch.retrieve(url, f"sha256:{sha256}", path.name, path.parent)
    except (OSError, ValueError) as error:
        cause = "its SHA-256 hash is wrong" if "SHA256" in str(error) else describe(error)[:120]
        raise InputError(
            f"could not download {file} ({cause}). Save {url} as {path}, "
            f"or set SENSITIVITY_DATA to a folder that holds {file}"
        ) from None
    # pooch leaves it readable by its owner alone. A file that is made plainly follows the umask.
    with replacing(path) as draft:
        draft.write_bytes(path.read_bytes())
    return path
