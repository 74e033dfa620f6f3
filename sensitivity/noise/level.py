"""What a denoiser is told about the noise."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from sensitivity.errors import InputError


@dataclass(frozen=True)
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
        Width in pixels of the Gaussian that correlates the noise; 0 is white.
    poisson : bool, optional
        Whether the signal-dependent part is Poisson rather than Gaussian.

    Examples
    --------
    >>> float(NoiseLevel(var_si=30, k=1, exponent=1, peak=255).variance(100))
    130.0
    """

    var_si: float
    k: float
    exponent: int
    peak: float
    _: KW_ONLY
    correlation: float = 0.0
    poisson: bool = False

    def __post_init__(self) -> None:
        for name in ("var_si", "k", "correlation"):
            if not 0 <= (value := getattr(self, name)) < math.inf:
                raise InputError(f"{name} = {value}: must be finite and not negative")
        if self.exponent not in (1, 2):
            raise InputError(f"exponent = {self.exponent}: must be 1 or 2")
        if not 0 < self.peak < math.inf:
            raise InputError(f"peak = {self.peak}: must be the white level, such as 255")

    def variance(self, intensity: Any) -> Any:
        """The variance at a clean intensity.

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
            raise AttributeError(
                f"noise with k = {self.k:g} has no single sigma; use noise.variance(intensity), "
                'or give the denoiser stabilize = true or knows = "sigma"'
            )
        return math.sqrt(self.var_si)

    @property
    def is_zero(self) -> bool:
        """Whether this says that there is no noise."""
        return self.var_si == 0 and self.k == 0
