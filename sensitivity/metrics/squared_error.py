"""MSE and PSNR."""

from collections.abc import Callable, Collection

from sensitivity.metrics.pair import Pair, decibels


def prepare(pair: Pair, names: Collection[str]) -> Callable[[], dict[str, float]]:
    """Give the function that scores `pair`, which has already summed the squares."""
    return lambda: {"mse": pair.mean_square * pair.peak**2, "psnr": decibels(pair.mean_square)}
