import gc
import os
import signal
import sys
from pathlib import Path
from typing import NamedTuple

import matplotlib as mpl
import pytest
from hypothesis import settings

import sensitivity
from sensitivity import cli as command_line
from sensitivity.sweep import runner
from tests.helpers import ROOT, InProcess, call_here, photo, small_study, write_png

mpl.use("agg")
gc.set_threshold(20_000)  # as in the command; drawing and importing make little garbage
settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=40)
settings.load_profile("seeded")
os.environ.setdefault("SENSITIVITY_DATA", str(ROOT.parent / "shared" / "images"))


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail a test that would be skipped")
    parser.addoption("--thorough", action="store_true", help="also run the slowest tests")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--thorough"):
        config.hook.pytest_deselected(items=[x for x in items if x.get_closest_marker("thorough")])
        items[:] = [item for item in items if not item.get_closest_marker("thorough")]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome, report.longrepr = "failed", f"skipped: {report.longrepr[-1]}"
    return report


@pytest.fixture(scope="session")
def standard_images():
    folder = Path(os.environ["SENSITIVITY_DATA"])
    needed = "tid2008 denoiselab classic kodak set12 cbsd68 confocal weights sensors formats"
    if not all((folder / name).is_dir() for name in needed.split()):
        pytest.skip("needs the standard images; set SENSITIVITY_DATA to their folder")
    return folder


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with the two images that `small_study` names."""
    monkeypatch.chdir(tmp_path)
    write_png(tmp_path / "a.png", photo(48, 56))
    write_png(tmp_path / "b.png", photo(40, 40, "coins"))
    return tmp_path


@pytest.fixture
def workers(monkeypatch):
    """Studies run in this process, which is quicker, and their jobs are recorded."""
    pool = InProcess()
    monkeypatch.setattr(runner, "_open_workers", lambda *_: pool)
    monkeypatch.setattr("sensitivity.sweep.workers.call_apart", call_here)
    return pool


@pytest.fixture
def run(folder, workers):
    def run_tables(output=None, fresh=False, **tables):
        workers.jobs.clear()
        return sensitivity.run(sensitivity.Study(small_study(**tables)), output=output, fresh=fresh)

    return run_tables


class Answer(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(folder, workers, monkeypatch, capsys):
    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["sensitivity", *map(str, arguments)])
        monkeypatch.setattr(signal, "signal", lambda *_: None)
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            command_line.main()
        return Answer(stop.value.code or 0, *capsys.readouterr())

    return call


@pytest.fixture(scope="session")
def everything():
    """A result of format version 1 with every kind of variable, and awkward labels."""
    return sensitivity.open_result(ROOT / "tests" / "data" / "format-1.nc")
