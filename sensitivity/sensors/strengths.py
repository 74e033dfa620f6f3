"""Searches for the strength at which a method's error is least, for `tune`.

A strength is a factor of the σ that the method is told. Each try denoises whole frames, so the
search climbs a fixed ladder and makes few of them.
"""

from collections.abc import Callable, Sequence

import numpy as np

LADDER = (0.25, 0.35, 0.5, 0.6, 0.7, 0.85, 1.0, 1.2, 1.4, 1.7, 2.0, 2.8, 4.0)
_FIRST = (0.7, 0.85, 1.0, 1.2, 1.4)
USUAL_TRIES = len(_FIRST) + 1
_CLOSE = 0.02  # a strength this near to one that was tried scores the same


def _around_the_best(errors: dict[float, float]) -> Sequence[float]:
    """Give the best rung of the ladder so far, between its neighbours if it has two."""
    best = min(errors, key=lambda strength: errors[strength])
    rung = LADDER.index(best)
    return LADDER[max(rung - 1, 0) : rung + 2]


def search_strengths(errors_at: Callable[[Sequence[float]], list[float]]) -> None:
    """Try strengths about 1, follow the error downhill, and end at the bottom of a parabola.

    `errors_at` gives the error at each of some strengths. It keeps whatever its caller needs.
    """
    errors = dict(zip(_FIRST, errors_at(_FIRST), strict=True))
    if len(set(errors.values())) == 1:  # the method ignores what it is told
        return
    while True:
        around = _around_the_best(errors)
        untried = [strength for strength in around if strength not in errors]
        if not untried:
            break
        errors.update(zip(untried, errors_at(untried), strict=True))

    values = np.array([errors[strength] for strength in around])
    if len(around) < 3 or not np.isfinite(values).all():
        return
    _, best, _ = around
    bend, slope, _ = np.polyfit(np.log(around), values - values.min(), 2)
    if bend > 0:
        bottom = round(float(np.exp(-slope / (2 * bend))), 2)
        if abs(bottom / best - 1) > _CLOSE:
            errors_at([bottom])
