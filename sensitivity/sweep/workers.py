"""Worker processes on this machine. They are kept from one run to the next."""

import gc
import math
import multiprocessing
import os
import pickle
import queue
import re
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import joblib
from joblib.externals import loky

from sensitivity.errors import InputError, collecting_warnings, warn
from sensitivity.study.isolation import LIBRARY_FOLDERS
from sensitivity.study.plugins import forget_plugins, loaded_files
from sensitivity.sweep.jobs import Outcome, Task, WorkerDied

_THREAD_POOLS = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR")
_ONE_THREAD = {f"{pool}_NUM_THREADS": "1" for pool in _THREAD_POOLS} | {
    "VECLIB_MAXIMUM_THREADS": "1",
    "OPENCV_FOR_THREADS_NUM": "1",
}
_IDLE_SECONDS = 900  # after which a kept worker ends

_kept: dict[str, list[Any]] = {}
"""Idle executors, by the `_environment` that they were started in."""
_keeping = threading.Lock()


def core_count(jobs: int | None) -> int:
    return joblib.cpu_count() if jobs is None or jobs == -1 else int(jobs)


def allow_child_processes() -> None:
    """A plug-in may start processes as it does in a script, which loky and Dask would hinder."""
    multiprocessing.current_process().daemon = False
    multiprocessing.set_start_method("fork" if sys.platform == "linux" else "spawn", force=True)


def evaluate_pickled(tasks: bytes) -> list[Outcome]:
    """Imports the kernels where it runs, so that the parent never compiles them."""
    from sensitivity.sweep.evaluate import evaluate

    return evaluate(pickle.loads(tasks))


def release_memory() -> None:
    from sensitivity.sweep.evaluate import release_buffers

    release_buffers()
    forget_plugins()


def _start_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C does
    with suppress(OSError):
        os.dup2(2, 1)  # a plug-in's prints must not mix with the results
    sys.stdout = sys.stderr
    # loky takes a large image's buffers for a leak, and collects garbage after every task.
    loky.process_executor._MEMORY_LEAK_CHECK_DELAY = math.inf
    allow_child_processes()
    gc.set_threshold(20_000)  # compiling and drawing make many objects, and little garbage

    threading.Thread(target=_leave_with, args=[parent], daemon=True).start()


def _leave_with(parent: int) -> None:
    """End this worker when its parent has ended, even if that was killed."""
    if os.name == "posix":
        while os.getppid() == parent:
            time.sleep(0.25)
    else:  # Windows gives an orphan no new parent
        import psutil

        with suppress(psutil.NoSuchProcess):
            psutil.Process(parent).wait()
    os._exit(1)


def _environment() -> str:
    """All that a new process would see differently, installed packages included."""
    libraries = [Path(folder) for folder in sys.path if Path(folder).name in LIBRARY_FOLDERS]
    installed = [folder.stat().st_mtime_ns for folder in libraries if folder.is_dir()]
    variables = dict(os.environ)
    # Importing netCDF4 sets this, in a worker too. Saving a result must not cost the workers.
    if Path(variables.get("HDF5_PLUGIN_PATH", "")).parent.name == "netCDF4":
        del variables["HDF5_PLUGIN_PATH"]
    return repr((Path.cwd(), sys.path, sorted(variables.items()), installed))


def end_kept_workers() -> None:
    with _keeping:
        executors = [executor for each in _kept.values() for executor in each]
        _kept.clear()
    for executor in executors:
        executor.shutdown(kill_workers=True)


def tell_kept_workers(count: int, function: Callable[[], None]) -> None:
    """Have the `count` kept workers that will be used next call it, and do not wait."""
    with _keeping:
        for executor in _kept.get(_environment(), [])[::-1][:count]:
            with suppress(loky.BrokenProcessPool, RuntimeError):
                _submit(executor, function)


def _submit(executor: Any, function: Callable[..., Any], *arguments: Any) -> Any:
    future, deadline = _submit_unbroken(executor, function, *arguments), time.monotonic() + 5
    # loky prints a traceback if its worker is killed before it has taken the call up.
    while not (future.running() or future.done()) and time.monotonic() < deadline:
        time.sleep(0.0002)
    return future


def _submit_unbroken(executor: Any, function: Callable[..., Any], *arguments: Any) -> Any:
    if not hasattr(signal, "pthread_sigmask"):
        return executor.submit(function, *arguments)
    # A new process inherits this mask, so Ctrl-C during its start prints no traceback.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        return executor.submit(function, *arguments)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _any_is_compiled(files: Iterable[str]) -> bool:
    """A process cannot load a compiled module again once that has been rebuilt."""
    return any(re.search(r"\.(so|pyd|dll|dylib)(\.|$)", Path(file).name) for file in files)


class LocalWorkers:
    """An executor for each process: when one dies, only its own task is lost."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._idle: queue.LifoQueue[Any] = queue.LifoQueue()
        self._busy: set[Any] = set()
        self._lock = threading.Lock()
        self._closed, self.may_keep = False, True
        with _keeping:
            for executor in _kept.pop(_environment(), []):
                self._idle.put(executor)
        end_kept_workers()

    def slots(self) -> int:
        return self._count

    def evaluate(self, tasks: list[Task]) -> list[Outcome]:
        outcomes = self.call(evaluate_pickled, pickle.dumps(tasks, pickle.HIGHEST_PROTOCOL))
        files = (file for outcome in outcomes for file in outcome.code or ())
        if any(each.failure for each in outcomes) or _any_is_compiled(files):
            self.may_keep = False
        return outcomes

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Wait for a worker to run it."""
        executor, future = self._start(function, *arguments)
        try:
            answer = future.result()
        except (loky.BrokenProcessPool, KeyboardInterrupt) as error:
            if not future.done():  # a real Ctrl-C, not one that a plug-in raised
                raise
            with self._lock:
                self._busy.discard(executor)
            executor.shutdown(kill_workers=True)
            code = re.search(r"exit codes of the workers are \{(.+?)\}", str(error))
            raise WorkerDied(
                f"the worker process died ({code[1] if code else type(error).__name__}): "
                "a crash, or too little memory"
            ) from None
        with self._lock:
            self._busy.discard(executor)
            self._idle.put(executor)
        return answer

    def _start(self, *call: Any) -> tuple[Any, Any]:
        with self._lock:
            if self._closed:
                raise WorkerDied("the run has ended")
            while not self._idle.empty():
                executor = self._idle.get()
                try:
                    future = _submit(executor, *call)
                    break
                except (loky.BrokenProcessPool, RuntimeError):  # it died while it was idle
                    executor.shutdown(kill_workers=True)
            else:
                executor = loky.ProcessPoolExecutor(
                    1,
                    timeout=_IDLE_SECONDS,
                    initializer=_start_worker,
                    initargs=(os.getpid(),),
                    env=_ONE_THREAD,
                )
                future = _submit(executor, *call)
            self._busy.add(executor)
            return executor, future

    def close(self, *, release: bool = True) -> None:
        """Keep the idle workers. Unless they `release` it, they also keep what they loaded."""
        with self._lock:
            self._closed = True
            ended, idle = list(self._busy), list(self._idle.queue)
        if not self.may_keep:
            ended, idle = ended + idle, []
        for executor in ended:
            executor.shutdown(kill_workers=True)
        for executor in idle if release else []:
            with suppress(loky.BrokenProcessPool, RuntimeError):
                _submit(executor, release_memory)
        with _keeping:
            _kept.setdefault(_environment(), []).extend(idle)


def _call_and_report(function: Callable[..., Any], *arguments: Any) -> tuple[Any, list[str], bool]:
    """Give the answer, the warnings, and whether a compiled file of the user's is now loaded."""
    with collecting_warnings() as warnings:
        answer = function(*arguments)
    return answer, warnings, _any_is_compiled(loaded_files())


def call_apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in a kept worker, so that the plug-ins that it loads stay out of here."""
    workers = LocalWorkers(1)
    workers.may_keep = False
    try:
        try:
            report = workers.call(_call_and_report, function, *arguments)
        except WorkerDied:  # it may have been killed while it was idle
            report = workers.call(_call_and_report, function, *arguments)
        answer, warnings, holds_compiled = report
        workers.may_keep = not holds_compiled
    except WorkerDied as death:
        raise InputError(f"a plug-in could not be run, as {death}; try it by itself") from None
    except InputError as error:
        raise InputError(str(error)) from None  # without the worker's traceback
    finally:
        workers.close(release=False)
    for message in warnings:
        warn(message)
    return answer
