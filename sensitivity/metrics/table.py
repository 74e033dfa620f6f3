"""The metrics by name. A new one is a line here and a family module with `prepare`."""

from typing import Literal, NamedTuple

from sensitivity.errors import InputError, choose


class Metric(NamedTuple):
    """What is known of a built-in metric without loading its kernel."""

    family: str
    """The module that computes it."""
    long_name: str
    units: str = "1"
    better: Literal["higher", "lower"] = "higher"
    smallest_side: int = 1
    tolerance: float | None = None
    """The loss that is acceptable unless a study says otherwise."""


METRICS = {
    "mse": Metric("squared_error", "MSE", "intensity^2", "lower"),
    "psnr": Metric("squared_error", "PSNR", "dB", tolerance=0.5),
    "psnr_hvs": Metric("hvs", "PSNR-HVS", "dB", smallest_side=8),
    "psnr_hvsm": Metric("hvs", "PSNR-HVS-M", "dB", smallest_side=8, tolerance=0.5),
    "ssim": Metric("structural", "SSIM", smallest_side=11, tolerance=0.005),
    "ms_ssim": Metric("structural", "MS-SSIM", smallest_side=161, tolerance=0.005),
    "ssim_luminance": Metric("ssim_factors", "SSIM luminance", smallest_side=11),
    "ssim_contrast": Metric("ssim_factors", "SSIM contrast", smallest_side=11),
    "ssim_structure": Metric("ssim_factors", "SSIM structure", smallest_side=11),
    "error_autocorr": Metric("correlations", "Error autocorrelation", "1", "lower", 2),
    "residual_autocorr": Metric("correlations", "Residual autocorrelation", "1", "lower", 2),
    "edge_correlation": Metric("correlations", "Edge correlation", smallest_side=3),
}


def metric_named(name: str) -> str:
    """Give the key in `METRICS` for a name as a user may spell it, or an error with advice."""
    if name.strip().lower() == "mssim":
        raise InputError(
            'two metrics are called "mssim"; write "ssim" for the mean single-scale index '
            '(DenoiseLab) or "ms_ssim" for the multi-scale index (the 2014 paper)'
        )
    spelled = name.lower().replace("-", "_").replace("hvs_m", "hvsm")
    return choose(spelled if spelled in METRICS else name, METRICS, "metric")


def check_size(name: str, shape: tuple[int, ...]) -> None:
    """Check that an image of this shape is large enough for a metric."""
    side = METRICS[name].smallest_side
    if min(shape[:2]) < side:
        raise InputError(
            f"{shape[0]}×{shape[1]} pixels is too small for {name}, which needs {side} a side; "
            f"use a larger image or crop, or leave {name} out of metrics"
        )
