"""bm3d-fast and dct under correlated noise, on Set12 at σ = 25, beside the authors' BM3D"""

from functools import partial

import joblib
import numpy as np

from benchmarks.common import is_installed, seconds
from sensitivity import NoiseLevel, denoise, metrics, read_image
from sensitivity.images.sets import locate, names_in
from sensitivity.noise.autocorrelation import possible_spectrum
from sensitivity.noise.models import add_noise

WHITE = NoiseLevel(625, 0, 1, 255)
STREAK = np.pad([[0.2, 0.4, 0.6, 0.8, 1, 0.8, 0.6, 0.4, 0.2]], [(4, 4), (0, 0)])
LEVELS = {f"width {w}": NoiseLevel(625, 0, 1, 255, correlation=w) for w in (0.5, 0.7, 1.2)}
LEVELS["streaks of 5"] = NoiseLevel(625, 0, 1, 255, autocorrelation=STREAK)


def authors(noisy: np.ndarray, level: NoiseLevel) -> np.ndarray:
    """Their package, told the same spectrum, on one thread."""
    import bm3d

    vars(np).setdefault("trapz", np.trapezoid)  # their package still uses the old name
    profile = bm3d.BM3DProfile()
    profile.num_threads = 1
    power = possible_spectrum(level.autocorrelation, noisy.shape) * level.var_si * noisy.size
    return 255 * bm3d.bm3d(noisy / 255, power / 255**2, profile)


def one_image(name: str, level: NoiseLevel) -> list[float]:
    """Give both PSNRs and both times of BM3D, and dct's time when told the noise and white."""
    clean = read_image(locate("set12", name)).values
    noisy = add_noise(clean, level, np.random.default_rng(0)).astype(float)
    plain = add_noise(clean, WHITE, np.random.default_rng(0)).astype(float)
    ours, theirs = [denoise(noisy, "bm3d-fast", level), denoise(noisy, "dct", level)][:1], []
    times = [seconds(partial(denoise, noisy, "bm3d-fast", level))]
    times.append(seconds(lambda: theirs.append(authors(noisy, level))))
    times += [
        seconds(partial(denoise, x, "dct", told), 9) for x, told in ((noisy, level), (plain, WHITE))
    ]
    return [*(metrics.psnr(clean, image, 255) for image in ours + theirs), *times]


def main() -> None:
    if not is_installed("bm3d", "bm3d"):
        return
    # The authors' calls take minutes. Each process times both sides on its own images.
    with joblib.Parallel(-1) as parallel:
        for label, level in LEVELS.items():
            rows = parallel(joblib.delayed(one_image)(name, level) for name in names_in("set12"))
            ours, theirs, our_time, their_time, told, white = np.mean(rows, axis=0)
            print(
                f"{label:14} {ours:.2f} dB against {theirs:.2f}, {their_time / our_time:.0f} times "
                f"as fast; dct takes {told / white:.2f} times as long as on white noise",
                flush=True,
            )
