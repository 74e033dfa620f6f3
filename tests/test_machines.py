"""Other people's folders, file systems and limits."""

import errno
import os
import runpy
import subprocess
import tracemalloc
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import sensitivity
from sensitivity import InputError, InputWarning, Study, open_result
from sensitivity.sweep import proposers
from tests.helpers import GRID, ROOT, assert_same_values, photo, small_study, write_png, write_study


@pytest.fixture
def home(folder, monkeypatch):
    place = folder / "Zoë's home 家"
    place.mkdir()
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(place))
    return place


def test_a_tilde_is_the_home_folder_in_every_command(cli, home):
    write_png(home / "a.png", photo(48, 56))
    write_study(home / "s.toml", images={"paths": ["~/a.png"]})
    write_study(home / "t.toml", images={"paths": ["~/a.png"]}, denoiser=[{"method": "wiener"}])
    for line, made in {
        "run ~/s.toml --output=~/res --no-figures": "res/result.nc",
        "run ~/t.toml --output=~/other --no-figures": "other/result.nc",
        "merge ~/res ~/other -o ~/both.nc": "both.nc",
        "analyze ~/both.nc --csv=~/tables": "tables/scores.csv",
        "plot ~/res -o ~/plots": "plots/scores-psnr.png",
        "report ~/res -o ~/page.html": "page.html",
        "noisy ~/s.toml -o ~/noisy": "noisy/index.csv",
        "inspect ~/s.toml -o ~/point.png": "point.png",
        "estimate ~/a.png -o ~/fit.png": "fit.png",
        "denoise ~/a.png -o ~/out.tif --method dct": "out.tif",
        "init -o ~/new.toml": "new.toml",
    }.items():
        assert (cli(*line.split()).status, (home / made).is_file()) == (0, True), line
    ds = sensitivity.run("~/s.toml", output="~/api")
    assert_same_values(open_result("~/api"), ds)
    assert not Path("~").exists()


@pytest.mark.parametrize(("name", "fault"), [("é 家", AssertionError), ("plain", OSError)])
def test_netcdf_gets_no_odd_path_and_needs_no_lock(run, monkeypatch, name, fault):
    """On Windows it garbles such a path, and on some disks its own locking fails."""
    dataset = netCDF4.Dataset

    def only_in_memory(path, *arguments, **options):
        if "memory" not in options:
            raise fault(errno.ENOLCK, "NetCDF: HDF error")
        return dataset(path, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(xr.Dataset, "to_netcdf", lambda _, path, **__: only_in_memory(path))
        patch.setattr(xr, "open_dataset", lambda path, **__: only_in_memory(path))
        ds = run(name)
        assert_same_values(open_result(name), ds)
    plain_path = Path(name, "result.nc").rename("moved.nc")
    assert_same_values(xr.load_dataset(plain_path), ds)


@pytest.mark.skipif(os.name != "posix", reason="needs flock")
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks(run, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", refuse)
    with pytest.warns(InputWarning, match="cannot lock"):
        ds = run("out")
    assert_same_values(open_result("out"), ds)


def test_a_write_error_is_passed_on_and_not_guessed_at(run, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(InputError, match="Permission denied") as refusal:
        run("out")
    assert "full" not in str(refusal.value)


@pytest.mark.parametrize(
    "tables",
    [
        {"monte_carlo": {"draws": 100_001}},
        {"realizations": 100_001},
        {"errors": {"delta_v": {"start": 0, "stop": 1, "step": 1e-9}}},
        {"denoiser": [{"method": "dct", "beta": np.linspace(1, 2, 100_001)}]},
        {"monte_carlo": {"draws": 1, "spread": np.linspace(0.1, 1, 100_001)}},
    ],
    ids=lambda tables: str(tables)[:30],
)
def test_every_dimension_has_its_limit(tables):
    with pytest.raises(InputError, match=r"100,?000"):
        Study(small_study(**tables))


@pytest.mark.thorough
def test_planning_takes_memory_in_proportion_to_the_result(cli, monkeypatch):
    monkeypatch.setattr(proposers, "_CHUNK", 128)  # what is held at once, whatever the grid
    axis = {"start": -1, "stop": 1, "step": 0.01}
    tables = {"images": {"paths": ["a.png"]}, "metrics": ["psnr"]}
    cli("run", write_study(errors=GRID, **tables), "--dry-run")
    write_study(errors={"delta_v": axis, "delta_k": axis}, **tables)
    tracemalloc.start()
    status, out, _ = cli("run", "study.toml", "--dry-run")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (status, "40,402 points" in out) == (0, True)
    assert peak < 4 * 8 * 201**2 + 5e5


def test_uncompiled_kernels_get_one_message(cli, workers, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    status, _, err = cli("run", write_study())
    assert (status, len(err.splitlines()), "NUMBA_DISABLE_JIT" in err) == (2, 1, True)
    assert not workers.jobs


@pytest.mark.filterwarnings("ignore:String dimension")  # xarray says that it widens them
def test_plain_xarray_joins_results_with_whole_labels(run):
    run("first")
    run("second", denoiser=[{"name": "wiener_long", "method": "wiener"}])
    for read in (xr.load_dataset, open_result):
        parts = [read(Path(name, "result.nc")) for name in ("first", "second")]
        xr.concat(parts, "denoiser", data_vars="minimal").to_netcdf("both.nc")
        assert xr.load_dataset("both.nc").denoiser.values.tolist() == ["dct", "wiener_long"]


def test_bootstrap_prefers_wheels(monkeypatch):
    """On an Intel Mac the newest llvmlite has only a source archive."""
    lines = []
    done = subprocess.CompletedProcess([], 0)
    monkeypatch.setattr(subprocess, "run", lambda line, **_: lines.append(line) or done)
    runpy.run_path(str(ROOT / "bootstrap.py"))["pip_install"](Path("python"), ".")
    assert "--prefer-binary" in lines[0]


def test_a_dry_run_of_forty_million_points(cli):
    errors = {
        key: {"start": -1, "stop": 1, "step": step}
        for key, step in zip(GRID, (4e-4, 2.5e-4), strict=True)
    }
    write_study(errors=errors, images={"paths": ["a.png"]}, metrics=["psnr"])
    assert "about 40,013,002 points" in cli("run", "study.toml", "--dry-run").out
