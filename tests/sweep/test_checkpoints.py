import errno
from pathlib import Path

import pytest

from sensitivity import InputError, InputWarning
from sensitivity.sweep.checkpoints import claim
from tests.helpers import GRID, assert_same_values, photo, write_png, write_study


def methods(workers):
    return sorted(job.method.name if job.method else "noisy" for job in workers.jobs)


def test_only_what_is_new_is_computed(run, workers):
    tables = {"images": {"paths": ["a.png"]}, "noise": [{"model": "awgn", "sigma": [5, 10]}]}
    first = run("out", **tables)
    again = run("out", tolerance={"psnr": 0.1}, title="Renamed", **tables)
    assert not workers.jobs
    assert first.equals(again)
    for change, new in (
        ({"noise": [{"model": "awgn", "sigma": [2, 5, 10]}]}, ["dct", "noisy"]),
        ({"denoiser": [{"method": "wiener"}, {"method": "dct"}]}, ["wiener"] * 3),
        ({"images": {"paths": ["b.png", "a.png"]}}, ["dct"] * 3 + ["noisy"] * 3 + ["wiener"] * 3),
    ):
        tables |= change
        resumed = run("out", **tables)
        assert methods(workers) == new
    assert_same_values(resumed, run("out", fresh=True, **tables))
    assert len(workers.jobs) == 18


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"metrics": ["psnr", "mse"]},
        {"images": {"paths": ["a.png", "b.png"], "peak": 300}},
        {"images": {"paths": ["a.png", "b.png"], "crop": 32}},
        {"noise": [{"model": "mixed-linear", "var_si": 30, "k": 1, "quantize": True}]},
        {"noise": [{"model": "mixed-linear", "var_si": 30, "k": 1, "correlation": 1}]},
        {"noise": [{"model": "poisson-gaussian", "var_si": 30, "k": 1}]},
        {"denoiser": [{"method": "dct", "beta": 2}]},
        {"denoiser": [{"method": "dct", "knows": "sigma"}]},
    ],
    ids=str,
)
def test_saved_work_is_never_taken_for_other_work(run, change):
    run("out")
    assert_same_values(run("out", **change), run(**change))


def test_editing_an_image_or_a_plug_in_recomputes_what_it_touches(run, workers):
    Path("gain_table.py").write_text("GAIN = 1")
    Path("mine.py").write_text(
        "from gain_table import GAIN\ndef f(noisy, noise): return noisy * GAIN"
    )
    denoisers = [{"method": "dct"}, {"method": "mine.py:f"}]
    before = run("out", denoiser=denoisers)
    Path("gain_table.py").write_text("GAIN = 2")
    after = run("out", denoiser=denoisers)
    assert methods(workers) == ["mine.py:f"] * 2
    assert ((after.psnr < before.psnr) == (after.denoiser == "mine.py:f")).all()
    write_png("a.png", photo(48, 56, "brick"))
    run("out", denoiser=denoisers)
    assert methods(workers) == ["dct", "mine.py:f", "noisy"]


@pytest.mark.parametrize(
    "damage",
    [lambda b: b[:-9], lambda b: b.replace(b"[2", b"[3"), lambda b: b"\xff\0" * 99, lambda b: b""],
)
def test_a_damaged_checkpoint_is_recomputed(run, workers, damage):
    whole = run("out", errors=GRID)
    for file in Path("out/checkpoints").iterdir():
        file.write_bytes(damage(file.read_bytes()))
    assert_same_values(run("out", errors=GRID), whole)
    assert workers.jobs
    run("out", errors=GRID)
    assert not workers.jobs


def test_work_that_lacks_a_metric_is_not_complete(run):
    run("out", metrics=["psnr"])
    assert_same_values(run("out", metrics=["psnr", "ssim"]), run(metrics=["psnr", "ssim"]))


def test_failed_cells_are_tried_again(run, workers):
    Path("mine.py").write_text(
        "import os\ndef f(noisy, noise):\n    os.stat('weights')\n    return noisy"
    )
    denoisers = [{"method": "dct"}, {"method": "mine.py:f"}]
    with pytest.warns(InputWarning, match="FileNotFoundError"):
        run("out", denoiser=denoisers)
    Path("weights").touch()
    assert run("out", denoiser=denoisers).psnr.notnull().all()
    assert methods(workers) == ["mine.py:f"] * 2


def test_a_full_disk_stops_with_a_remedy_and_the_run_resumes(cli, workers, monkeypatch):
    write_study(errors=GRID)
    real_open, appends = Path.open, []

    def filling(path, mode="r", *args, **options):
        if mode == "ab" and len(appends.append(path) or appends) > 2:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real_open(path, mode, *args, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", filling)
        status, _, err = cli("run", "study.toml", "--no-figures")
    assert (status, "the disk is full" in err) == (2, True)
    status, _, err = cli("run", "study.toml", "--no-figures")
    assert (status, "saved earlier" in err) == (0, True)


def test_two_runs_cannot_share_a_folder(run):
    with claim(Path("out")), pytest.raises(InputError, match="another run"):
        run("out")
    assert not Path("out/result.nc").exists()
