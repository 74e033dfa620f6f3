"""Finished work on disk: a file for each case, a checksummed line for each job."""

import errno
import functools
import json
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sensitivity.errors import InputError, warn
from sensitivity.fingerprints import file_digest
from sensitivity.storage import writing
from sensitivity.study.methods import Method
from sensitivity.study.plugins import surroundings
from sensitivity.sweep.jobs import Outcome

_TAKEN = (errno.EAGAIN, errno.EWOULDBLOCK, errno.EACCES, errno.EDEADLK)

Records = dict[str, dict[str, Any]]


def _lock(descriptor: int) -> None:
    """Not by filelock, some of whose versions report a missing lock service as a taken lock."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextmanager
def claim(folder: Path) -> Iterator[None]:
    """Keep other runs out of `folder`. The system lifts the lock if this process is killed."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / ".lock").open("wb")
    with file:
        try:
            _lock(file.fileno())
        except OSError as error:
            if error.errno in _TAKEN:
                raise InputError(
                    f"another run is writing to {folder}; wait for it, or choose another folder"
                ) from None
            warn(
                f"cannot lock {folder / '.lock'} ({error.strerror}), so nothing keeps a second "
                "run out of this folder; start only one"
            )
        yield


def _checksum(case_key: str, record: bytes) -> bytes:
    return b"%08x" % zlib.crc32(case_key.encode() + record)


class Checkpoints:
    """With no folder, nothing is saved."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder and folder / "checkpoints"
        self._has_folder = bool(self._folder and self._folder.is_dir())
        self._hash_now = functools.cache(file_digest)
        self._surroundings: dict[str, str] = {}
        self._code: dict[str, dict[str, str | None]] = {}
        """By method: all of the user's files that this run's scores have come from."""
        self.load = functools.lru_cache(maxsize=1)(self._load)

    def is_empty(self) -> bool:
        return not self._has_folder

    def clear(self) -> None:
        self.load.cache_clear()
        for file in self._folder.glob("*.jsonl") if self._folder else []:
            with writing(file):
                file.unlink()

    def _load(self, case_key: str) -> Records:
        """By job key. A torn or damaged line is left out, and so computed again."""
        records: Records = {}
        if (
            self._folder
            and self._has_folder
            and (file := self._folder / f"{case_key}.jsonl").is_file()
        ):
            for line in file.read_bytes().split(b"\n"):
                checksum, _, text = line.partition(b" ")
                if text and checksum == _checksum(case_key, text):
                    key, record = json.loads(text)
                    earlier = records.get(key, {})
                    if "values" in earlier and earlier.get("code") == record.get("code"):
                        record["values"] = earlier["values"] | record["values"]  # other metrics
                    records[key] = record
        return records

    def _append(self, case_key: str, records: Records) -> None:
        if not (self._folder and records):
            return
        texts = [json.dumps(item).encode() for item in records.items()]
        # The line break comes first, to close a line that an earlier run left torn.
        lines = b"".join(b"\n%s %s" % (_checksum(case_key, text), text) for text in texts)
        self.load.cache_clear()
        with writing(self._folder):
            if not self._has_folder:
                self._folder.mkdir(exist_ok=True)
                self._has_folder = True
            with (self._folder / f"{case_key}.jsonl").open("ab") as file:
                file.write(lines)

    def _stamp(self, method: Method | None, files: dict[str, str | None] | None) -> dict[str, Any]:
        """What a record says of the user's code that was found only when the method ran."""
        if not files:
            return {}
        identity, plugin = (method.identity, method.plugin) if method else ("", None)
        self._code.setdefault(identity, {}).update(files)
        if identity not in self._surroundings:
            self._surroundings[identity] = surroundings(plugin.file if plugin else None)
        return {"code": [self._surroundings[identity], files]}

    def _is_current(self, record: dict[str, Any], method: Method | None) -> bool:
        if "code" not in record:
            return True
        files = record["code"][1]
        if not all(known and self._hash_now(file) == known for file, known in files.items()):
            return False
        return self._stamp(method, files).get("code") == record["code"]

    def outcome(
        self, case_key: str, key: str, method: Method | None, names: Iterable[str]
    ) -> Outcome | None:
        """A job's saved outcome, if it has all `names` and its code has not changed."""
        record = self.load(case_key).get(key)
        if record and record["values"].keys() >= set(names) and self._is_current(record, method):
            return Outcome(record["values"], warning=record.get("warning", ""))
        return None

    def save(self, case_key: str, finished: Iterable[tuple[str, Method | None, Outcome]]) -> None:
        records = {}
        for key, method, outcome in finished:
            if not outcome.failure:
                warning = {"warning": outcome.warning} if outcome.warning else {}
                records[key] = (
                    {"values": outcome.values} | warning | self._stamp(method, outcome.code)
                )
        self._append(case_key, records)

    def finished_sampling(
        self, case_key: str, key: str, method: Method
    ) -> tuple[list[int], int] | None:
        """The calls and misses with which adaptive sampling of a surface last ended."""
        record = self.load(case_key).get(key)
        if record and self._is_current(record, method):
            return record["calls"], record["misses"]
        return None

    def finish_sampling(
        self, case_key: str, key: str, method: Method, calls: list[int], misses: int
    ) -> None:
        record = {"calls": calls, "misses": misses}
        record |= self._stamp(method, self._code.get(method.identity))
        if self.load(case_key).get(key) != record:
            self._append(case_key, {key: record})
