"""Three laws of real frames: units do not matter; one input, one answer; no silent guess."""

import json
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest
import tifffile

import sensitivity
from sensitivity import NoiseLevel, metrics
from sensitivity.noise.models import add_noise
from tests.helpers import colour_photo, photo

pytestmark = pytest.mark.filterwarnings("ignore::sensitivity.InputWarning")
METHODS = ["dct", "bm3d-fast", "wavelet", "nlm", "wiener", "ffdnet"]
BAYER = np.tile([[0.5, 1], [1, 0.3]], (48, 48))


def some_case(rng):
    top, left = rng.integers(150, size=2)
    clean = photo(250, 250, rng.choice(["camera", "coins"]))[top:, left:][:96, :96] * 0.8 + 20
    var_si, k, exponent = [(100, 0, 1), (20, 1, 1), (10, 0.02, 2)][rng.integers(3)]
    level = NoiseLevel(var_si, k, exponent, 255, correlation=rng.choice([0, 0, 0.7]))
    return clean, level, add_noise(clean, level, rng).astype(float)


def scaled(level, factor, peak):
    k = level.k * factor ** (2 - level.exponent)
    return NoiseLevel(
        level.var_si * factor**2, k, level.exponent, peak, correlation=level.correlation
    )


@pytest.mark.parametrize("seed", range(18))
def test_units_do_not_matter_to_a_denoiser(seed, request):
    rng, method = np.random.default_rng(seed), METHODS[seed % len(METHODS)]
    if method == "ffdnet":
        request.getfixturevalue("standard_images")
    clean, level, noisy = some_case(rng)
    usual, factor = sensitivity.denoise(noisy, method, level), 10 ** rng.uniform(-3, 3)
    other = (
        sensitivity.denoise(noisy * factor, method, scaled(level, factor, 255 * factor)) / factor
    )
    assert np.std(other - usual) < 0.02 * np.std(usual - clean)

    dim = sensitivity.denoise(noisy, method, scaled(level, 1, 65535))
    place = tuple(rng.integers(96, size=2))
    noisy[place] = 65535
    hot = sensitivity.denoise(noisy, method, scaled(level, 1, 65535))
    hot[place] = usual[place]
    for image in (dim, hot):
        assert metrics.psnr(clean, image, 255) > metrics.psnr(clean, usual, 255) - 0.3


@pytest.mark.parametrize("seed", range(6))
def test_units_do_not_matter_to_a_measurement(seed):
    rng = np.random.default_rng(seed)
    clean, level, _ = some_case(rng)
    frames = np.array([add_noise(clean, scaled(level, 1, 255), rng) for _ in range(3)], float)
    factor, black = 10 ** rng.uniform(-3, 3), rng.uniform(-100, 1000)
    for measure in (sensitivity.estimate, sensitivity.calibrate):
        usual = measure(frames, black=0)
        other = measure((frames + black) * factor, black=black * factor)
        variances = other.variance((clean + black) * factor) / factor**2
        np.testing.assert_allclose(variances, usual.variance(clean), rtol=0.05)
    images = (
        sensitivity.denoise(frames[0], "dct", usual, peak=500),
        sensitivity.denoise(
            (frames[0] + black) * factor, "dct", other, peak=(500 + black) * factor
        ),
    )
    assert np.std(images[1] / factor - black - images[0]) < 0.15 * np.std(images[0] - clean)


def some_file(rng, kind):
    """Writes clean.tif and noisy/clean.tif, and gives the sensor's black."""
    scenes = {"mosaic": photo(96, 96) * BAYER, "colour": colour_photo(96, 96)}
    scenes["stack"] = np.array([photo(96, 96), photo(96, 96, "coins")])
    scene, black = scenes.get(kind, photo(96, 96)) * rng.uniform(2, 12), int(rng.integers(200))
    noisy = 3 * rng.poisson(scene / 3) + rng.normal(black, 5, scene.shape)
    Path("noisy").mkdir()
    tifffile.imwrite("clean.tif", np.rint(scene + black).astype("u2"))
    tifffile.imwrite("noisy/clean.tif", np.rint(noisy).clip(0).astype("u2"))
    return black


KINDS = ["grey", "mosaic", "colour", "stack"]


@pytest.mark.parametrize("seed", range(8))
def test_one_input_has_one_answer(cli, run, seed):
    kind, path = KINDS[seed % 4], "noisy/clean.tif"
    black = some_file(np.random.default_rng(seed), kind)
    printed = json.loads(cli("estimate", path, "--black", black, "--json", "-o", "f.svg").out)
    for given in (path, sensitivity.read_image(path), tifffile.imread(path)):
        measured = sensitivity.estimate(given, black=black, model="mixed-linear")
        assert json.loads(measured.to_json().replace("mosaic=False", "--no-mosaic")) == printed

    options = "--method", "wiener", "--float", "--black", black, "--peak", 4095
    cli("denoise", path, "-o", "out.tif", *options)
    in_python = sensitivity.denoise(sensitivity.read_image(path), "wiener", measured, peak=4095)
    np.testing.assert_allclose(tifffile.imread("out.tif"), in_python, rtol=1e-6)

    cli("denoise", path, "-o", "out.tif", *options, "--var-si", 25, "--k", 3)
    images = {"paths": ["clean.tif"], "black": black, "peak": 4095}
    images["channels"] = ["RGB" if kind == "colour" else "gray"]
    noise = [{"model": "recorded", "folder": "noisy", "var_si": 25, "k": 3}]
    ds = run(images=images, noise=noise, denoiser=[{"method": "wiener"}], metrics=["mse"])
    error = np.mean((tifffile.imread("out.tif") - tifffile.imread("clean.tif")) ** 2)
    assert ds.mse.mean() == pytest.approx(error, rel=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_whatever_a_flag_could_change_is_said_once_with_that_flag(cli, run, seed):
    rng, kind = np.random.default_rng(seed), KINDS[seed % 4]
    black = some_file(rng, kind)
    noisy = tifffile.imread("noisy/clean.tif")
    sensitivity.write_image(
        "in.tif", [noisy, noisy / 7, noisy.astype("i2"), noisy // 200][seed // 2]
    )
    truths = {"--black": [black], "--peak": [65535], "--float": [], "--no-mosaic": []}
    guessed = {"--black", "--peak"} | ({"--no-mosaic"} if kind == "mosaic" else set())
    guessed |= {"--float"} if seed // 2 == 3 else set()
    start = "denoise", "in.tif", "-o", "out.tif", "--method", "wiener", "--var-si", 1, "--k", 0.5
    _, out, err = cli(*start)
    tomllib.loads(out)
    assert {flag: (out + err).count(flag) for flag in guessed} == dict.fromkeys(guessed, 1)
    truths["--black"] = [0]
    _, out, err = cli(*start, *(word for flag in guessed for word in (flag, *truths[flag])))
    assert "overrules" not in out + err

    tables = {"metrics": ["psnr"], "noise": [{"model": "awgn", "sigma": 20}]}
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        guess = run(images={"paths": ["clean.tif"]}, **tables)
    texts = " ".join(str(warning.message) for warning in said)
    assert (texts.count("set peak"), texts.count("mosaic = false")) == (1, kind == "mosaic")
    whole = run(images={"paths": ["clean.tif"], "mosaic": False}, **tables)
    assert guess.psnr.equals(whole.psnr) == (kind != "mosaic")
