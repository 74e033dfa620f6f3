"""Workers of a Dask cluster. They need this package, and no disk in common with the client."""

import functools
import gc
import json
import logging
import math
import pickle
import platform
import threading
import time
import uuid
from collections import Counter
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from typing import Any

from sensitivity.errors import InputError, describe, naming, require_extra
from sensitivity.fingerprints import numeric_code
from sensitivity.study.methods import versions_of
from sensitivity.sweep.jobs import Outcome, Task, WorkerDied
from sensitivity.sweep.workers import allow_child_processes, evaluate_pickled
from sensitivity.version import __version__

# Seconds after which a run gives up.
FIRST_WORKER_WAIT = 1800  # it may be in a batch queue
NEXT_WORKER_WAIT = 60
PAUSE_WAIT = 20
_POLL = 0.5
_MEMORY_SHARE = 0.6  # of a worker's limit, past which it keeps no buffers; Dask pauses it at 0.8
_BYTES_AT_START, _BYTES_A_PIXEL = 300e6, 125

_log = logging.getLogger(__name__)


def _software(libraries: tuple[str, ...]) -> dict[str, str]:
    python = ".".join(platform.python_version_tuple()[:2])  # pickled code needs the same
    return (
        {"Python": python}
        | versions_of(libraries)
        | {"noise-sensitivity": f"{__version__} ({numeric_code()[:8]})"}
    )


_software_at_start = functools.cache(_software)  # what a worker has loaded does not change


def _evaluate_on_worker(tasks: bytes, expected: str) -> list[Outcome]:
    import distributed
    import psutil

    wanted = json.loads(expected)
    found = _software_at_start(tuple(name for name in wanted if name != "Python"))
    for name, version in wanted.items():
        if found.get(name) != version:
            raise InputError(
                f"a Dask worker has {name} {found.get(name, 'missing')} and this machine "
                f"{version}; install the same version on both, and start the workers again"
            )
    allow_child_processes()
    outcomes = evaluate_pickled(tasks)
    limit = distributed.get_worker().memory_manager.memory_limit
    if limit and psutil.Process().memory_info().rss > _MEMORY_SHARE * limit:
        from sensitivity.sweep.evaluate import release_buffers

        release_buffers()
        gc.collect()
    return outcomes


def _memory_advice(worker: dict[str, Any], tasks: list[Task]) -> str:
    need = _BYTES_AT_START + _BYTES_A_PIXEL * max(task.pixels.size for task in tasks)
    limit = f"{worker['memory_limit'] / 1e6:.0f} MB" if worker.get("memory_limit") else "not set"
    return (
        f"its memory limit is {limit}, and an image of this size needs about {need / 1e6:.0f} MB "
        "with the DCT filter; Dask lets a worker use 80% of --memory-limit"
    )


class DaskWorkers:
    """Each parcel is tied to one worker. Dask would try a deadly one on four in turn."""

    def __init__(self, address: str, libraries: dict[str, str]) -> None:
        with naming("--scheduler"):
            require_extra("dask", "distributed")
        import dask
        import distributed

        self._address, self._expected = address, json.dumps(_software(tuple(libraries)))
        self._lock, self._running = threading.Lock(), Counter[str]()
        self._workers: dict[str, dict[str, Any]] = {}
        self._asked_at, self._patience, self._closed = -math.inf, FIRST_WORKER_WAIT, False
        self._exit = ExitStack()
        # Dask's advice on large graphs and its tracebacks on a lost scheduler help no user here.
        quiet = {"distributed.admin.large-graph-warning-threshold": "1 TB"}
        self._exit.enter_context(dask.config.set(quiet))
        for logger in map(logging.getLogger, ("distributed", "distributed.client", "tornado")):
            self._exit.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        try:
            self._client = distributed.Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            self._exit.close()
            raise self._unreachable(error) from None

    def _unreachable(self, error: BaseException) -> InputError:
        return InputError(
            f"cannot reach a Dask scheduler at {self._address} ({describe(error)}); check that "
            "it runs and that the address is like tcp://host:8786, then run the same command again"
        )

    def _current(self, newer_than: float = -math.inf) -> dict[str, dict[str, Any]]:
        """The scheduler's view of its workers, at most `_POLL` old."""
        with self._lock:
            if self._asked_at < max(time.monotonic() - _POLL, newer_than):
                try:
                    if self._closed or self._client.status != "running":
                        raise OSError("the connection was lost")
                    ask = self._client.scheduler.identity
                    self._workers = self._client.sync(ask, n_workers=-1, callback_timeout=30)[
                        "workers"
                    ]
                except (OSError, AttributeError, CancelledError, RuntimeError) as error:
                    raise self._unreachable(error) from None
                self._asked_at = time.monotonic()
            return self._workers

    def _awaited(self) -> dict[str, dict[str, Any]]:
        start = time.monotonic()
        if not self._current():
            _log.warning(
                "Waiting up to %d s for a worker to join %s", self._patience, self._address
            )
        while not (workers := self._current()):
            if time.monotonic() - start > self._patience:
                raise InputError(
                    f"the Dask scheduler at {self._address} has had no worker for "
                    f"{self._patience} s; start some, then run the same command again"
                )
            time.sleep(_POLL)
        self._patience = NEXT_WORKER_WAIT
        return workers

    def slots(self) -> int:
        return sum(worker["nthreads"] for worker in self._awaited().values())

    def evaluate(self, tasks: list[Task]) -> list[Outcome]:
        workers, pickled = self._awaited(), pickle.dumps(tasks, pickle.HIGHEST_PROTOCOL)

        def load(address: str) -> tuple[bool, float]:
            worker = workers[address]
            return worker.get("status") != "running", self._running[address] / worker["nthreads"]

        with self._lock:
            address = min(workers, key=load)
            self._running[address] += 1
        try:
            return self._evaluate_at(address, workers[address], tasks, pickled)
        except (InputError, WorkerDied):
            raise
        except (CancelledError, OSError) as error:
            raise self._unreachable(error) from None
        except Exception as error:
            self._current(time.monotonic())  # a lost scheduler has many faces
            raise InputError(
                f"the Dask cluster could not run the work ({describe(error)}); check that the "
                "scheduler and every worker have this version of noise-sensitivity"
            ) from None
        finally:
            with self._lock:
                self._running[address] -= 1

    def _evaluate_at(
        self, address: str, worker: dict[str, Any], tasks: list[Task], pickled: bytes
    ) -> list[Outcome]:
        from distributed import KilledWorker

        call = functools.partial(_evaluate_on_worker, pickled, self._expected)
        key = f"sensitivity-{uuid.uuid4().hex}"
        future = self._client.submit(call, key=key, workers=[address], allow_other_workers=False)
        stuck_since = time.monotonic()
        try:
            while True:
                with suppress(TimeoutError):
                    return future.result(timeout=_POLL)
                now = self._current().get(address)
                if now is None or now["id"] != worker["id"]:
                    break
                is_working = now["metrics"].get("task_counts", {}).get("executing")
                if now.get("status") != "paused" or is_working:
                    stuck_since = time.monotonic()
                if time.monotonic() - stuck_since > PAUSE_WAIT:
                    raise InputError(
                        f"Dask has paused the worker {address} for want of memory: "
                        f"{_memory_advice(worker, tasks)}. Raise it, then run the command again"
                    )
        except KilledWorker:
            pass
        finally:
            future.release()
        raise WorkerDied(
            f"the Dask worker died: a crash, or too little memory ({_memory_advice(worker, tasks)})"
        )

    def close(self) -> None:
        self._closed = True
        with self._exit, suppress(Exception):
            self._client.close()
