"""Searches for the strength at which a method's error is least."""

from collections.abc import Callable, Sequence

import numpy as np

LADDER = (0.25, 0.35, 0.5, 0.6, 0.7, 0.85, 1.0, 1.2, 1.4, 1.7, 2.0, 2.8, 4.0)
_FIRST = (0.7, 0.85, 1.0, 1.2, 1.4)
USUAL_TRIES = len(_FIRST) + 1
_CLOSE = 0.02  # a strength this near to one that was tried scores the same


def search_strengths(errors_at: Callable[[Sequence[float]], list[float]]) -> None:
    """Try strengths about 1, follow the error downhill, and end at the bottom of a parabola.

    `errors_at` gives the error at each of some strengths. It keeps whatever its caller needs.
    """
    errors = dict(zip(_FIRST, errors_at(_FIRST), strict=True))
    if len(set(errors.values())) == 1:  # the method ignores what it is told
        return
    while True:
        rung = LADDER.index(min(errors, key=errors.__getitem__))
        around = LADDER[max(rung - 1, 0) : rung + 2]
        if not (untried := [strength for strength in around if strength not in errors]):
            break
        errors |= zip(untried, errors_at(untried), strict=True)
    values = np.array([errors[strength] for strength in around])
    if len(around) < 3 or not np.isfinite(values).all():
        return
    bend, slope, _ = np.polyfit(np.log(around), values - values.min(), 2)
    bottom = round(float(np.exp(-slope / (2 * bend))), 2) if bend > 0 else around[1]
    if abs(bottom / around[1] - 1) > _CLOSE:
        errors_at([bottom])
