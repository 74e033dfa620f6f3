"""Defines `NoiseLevel`, which is what a denoiser is told about the noise.

A study makes levels from the models in `models`, and a sensor's measurement makes them too.
"""

import hashlib
import inspect
import math
from dataclasses import KW_ONLY, InitVar, dataclass, replace
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from sensitivity.errors import InputError
from sensitivity.noise.autocorrelation import checked_table, gaussian_table


class NoSingleSigma(AttributeError):
    """A denoiser has asked for the σ of noise that follows the signal."""


@dataclass(frozen=True, eq=False, repr=False)
class NoiseLevel:
    """Noise of variance ``var_si + k·intensity^exponent``, in the image's own units.

    Parameters
    ----------
    var_si : float
        Variance of the signal-independent part.
    k : float
        Gain of the signal-dependent part.
    exponent : {1, 2}
        1 for photon-like noise, 2 for multiplicative noise.
    peak : float
        The image's white level.
    correlation : float, optional
        Width in pixels of the Gaussian that correlates the noise. It is one way to give
        `autocorrelation`.
    poisson : bool, optional
        Whether the signal-dependent part is Poisson rather than Gaussian.
    autocorrelation : array_like, optional
        The correlation of two pixels' noise by their distance down and across: a square
        table of odd side, with 1 at its centre. It is kept as a read-only array, which is
        filled in from `correlation` too. It is None for white noise.

    Examples
    --------
    >>> float(NoiseLevel(var_si=30, k=1, exponent=1, peak=255).variance(100))
    130.0
    >>> streaks = [[0, 0, 0], [0.4, 1, 0.4], [0, 0, 0]]
    >>> NoiseLevel(30, 1, 1, 255, autocorrelation=streaks).autocorrelation.shape
    (3, 3)
    """

    var_si: float
    k: float
    exponent: int
    peak: float
    _: KW_ONLY
    correlation: float = 0.0
    poisson: bool = False
    autocorrelation: np.ndarray | None = None
    # `dataclasses.replace` hands on both `correlation` and the table that was made from it.
    # It hands on this copy of the width too, which tells which of the two the caller changed.
    _earlier_width: InitVar[float] = 0.0

    def __post_init__(self, _earlier_width: float) -> None:
        for name in ("var_si", "k", "correlation"):
            value = getattr(self, name)
            if not 0 <= value < math.inf:
                raise InputError(f"{name} = {value}: must be finite and not negative")
        if self.exponent not in (1, 2):
            raise InputError(f"exponent = {self.exponent}: must be 1 or 2")
        if not 0 < self.peak < math.inf:
            raise InputError(f"peak = {self.peak}: must be the white level, such as 255")
        width, table = _width_and_table(self.correlation, self.autocorrelation, _earlier_width)
        object.__setattr__(self, "correlation", width)
        object.__setattr__(self, "autocorrelation", table)
        object.__setattr__(self, "_earlier_width", width)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, NoiseLevel):
            return NotImplemented
        return level_key(self) == level_key(other)

    def __hash__(self) -> int:
        return hash(level_key(self))

    def __repr__(self) -> str:
        names = ("var_si", "k", "exponent", "peak", "correlation", "poisson")
        parts = [f"{name}={getattr(self, name)!r}" for name in names]
        if self.autocorrelation is not None and not self.correlation:
            parts.append(f"autocorrelation={self.autocorrelation.tolist()}")
        return f"NoiseLevel({', '.join(parts)})"

    def __setstate__(self, state: dict[str, object]) -> None:
        """Check an unpickled level like a new one, which makes its table read-only again."""
        self.__dict__.update(state)
        self.__post_init__(0.0)

    @overload
    def variance(self, intensity: float) -> float: ...

    @overload
    def variance(self, intensity: ArrayLike) -> np.ndarray: ...

    def variance(self, intensity: ArrayLike) -> float | np.ndarray:
        """Give the variance at a clean intensity.

        Parameters
        ----------
        intensity : float or numpy.ndarray
            Above black. A negative one counts as 0.

        Returns
        -------
        float or numpy.ndarray
            In squared image units.

        Examples
        --------
        >>> NoiseLevel(30, 1, 1, 255).variance(np.array([0, 100])).tolist()
        [30.0, 130.0]
        """
        return self.var_si + self.k * np.maximum(intensity, 0.0) ** self.exponent

    @property
    def sigma(self) -> float:
        """Standard deviation of additive noise. Noise with k > 0 has none."""
        if self.k > 0:
            raise NoSingleSigma(
                f"noise with k = {self.k:g} has no single sigma; use noise.variance(intensity), "
                "or give the denoiser stabilize = true (in a command, --stabilize) "
                'or knows = "sigma"'
            )
        return math.sqrt(self.var_si)

    @property
    def is_zero(self) -> bool:
        """Whether this says that there is no noise."""
        return self.var_si == 0 and self.k == 0


def _public_signature(cls: type) -> inspect.Signature:
    """Give the signature of a class without the parameters whose names are private."""
    whole = inspect.signature(cls)
    public = [each for name, each in whole.parameters.items() if not name.startswith("_")]
    return whole.replace(parameters=public)


# Only `dataclasses.replace` gives `_earlier_width`, so `help` leaves it out.
NoiseLevel.__signature__ = _public_signature(NoiseLevel)  # type: ignore[attr-defined]


def _width_and_table(
    width: float, given: np.ndarray | None, earlier_width: float
) -> tuple[float, np.ndarray | None]:
    """Give the `correlation` and the `autocorrelation` that a level keeps.

    `earlier_width` is not 0 if the level is a changed copy of one that had a width. Of the width
    and the table, the one that the caller has left alone then gives way to the other.
    """
    if earlier_width:
        if _is_table_of(earlier_width, given):
            given = None
        elif width == earlier_width:
            width = 0.0
    if width:
        if given is not None and not _is_table_of(width, given):
            raise InputError(
                f"correlation = {width:g}: cannot be given together with another autocorrelation; "
                "remove one"
            )
        return width, gaussian_table(float(width))
    if given is None:
        return width, None
    return width, checked_table(given)


def _is_table_of(width: float, table: np.ndarray | None) -> bool:
    """Tell whether `table` is the one that a Gaussian of this `width` gives."""
    own = gaussian_table(float(width))
    if own is None or table is None:
        return own is table
    return own is table or np.array_equal(own, table)


def level_key(level: NoiseLevel) -> tuple[float | str, ...]:
    """Give plain values that differ whenever two levels do, for hashes and for saved work."""
    table = ""
    if level.autocorrelation is not None and not level.correlation:
        table = hashlib.sha256(level.autocorrelation.tobytes()).hexdigest()
    return (
        level.var_si,
        level.k,
        level.exponent,
        level.peak,
        level.correlation,
        level.poisson,
        table,
    )


def as_additive(level: NoiseLevel, variance: float) -> NoiseLevel:
    """Give Gaussian noise of one `variance`, with the white and the correlation of `level`."""
    return replace(level, var_si=variance, k=0, exponent=1, poisson=False)


def as_white(level: NoiseLevel) -> NoiseLevel:
    """Give `level` without its correlation."""
    return replace(level, correlation=0.0, autocorrelation=None)
