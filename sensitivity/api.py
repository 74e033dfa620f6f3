"""The functions that `import sensitivity` offers."""

import os
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sensitivity.denoisers import BUILT_IN, Denoiser, built_in, parameters
from sensitivity.denoisers.interface import plug_in
from sensitivity.errors import InputError, warn
from sensitivity.noise import NoiseLevel
from sensitivity.storage import user_path
from sensitivity.study.callables import Function
from sensitivity.study.messages import within
from sensitivity.study.model import Study, resolve
from sensitivity.study.plugins import find_plugin

if TYPE_CHECKING:
    import xarray as xr


def run(
    study: Study | str | os.PathLike[str],
    jobs: int | None = None,
    *,
    output: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    progress: bool = True,
) -> "xr.Dataset":
    """Run a study and give its result.

    The worker processes are kept for a quarter of an hour, so that a second call
    starts at once.

    Parameters
    ----------
    study : Study, path or str
        A `Study`, a study file, or the name of a bundled study.
    jobs : int, optional
        Number of worker processes; by default one for each core.
    output : path, optional
        A folder for ``result.nc`` and for the saved work that lets a run resume.
        Without it nothing is written.
    scheduler : str, optional
        Address of a Dask scheduler, whose workers then do the work.
    fresh : bool, optional
        Discard the work saved in `output`.
    progress : bool, optional
        Show a bar in a notebook or on a terminal, and else lines on standard error.

    Returns
    -------
    xarray.Dataset
        Cells that failed are NaN, with a warning; ``ds.failure`` says why.

    Examples
    --------
    >>> study = Study({
    ...     "metrics": ["psnr"],
    ...     "images": {"set": "sample", "names": ["camera"], "crop": 64},
    ...     "noise": [{"model": "awgn", "sigma": 20}],
    ...     "denoiser": [{"method": "dct"}],
    ...     "errors": {"delta_v": [-0.5, 0, 0.5]},
    ... })
    >>> run(study, progress=False).psnr.squeeze().dims
    ('delta_v',)
    """
    from sensitivity.analysis.cautions import denoiser_warnings, incomplete
    from sensitivity.progress import progress_bar
    from sensitivity.results import write_result
    from sensitivity.sweep.checkpoints import claim
    from sensitivity.sweep.plan import Plan
    from sensitivity.sweep.runner import Sweep, check_can_run

    check_can_run(jobs)
    folder = None if output is None else user_path(output)
    sweep = Sweep(Plan(resolve(study)), folder)
    with claim(folder) if folder else nullcontext():
        with progress_bar() if progress else nullcontext(lambda *_: None) as show:
            ds = sweep.run(jobs=jobs, scheduler=scheduler, fresh=fresh, progress=show)
        if folder:
            write_result(ds, folder / "result.nc")
    if lines := [*incomplete(ds).lines(), *denoiser_warnings(ds).lines()]:
        warn("\n".join(lines))
    return ds


def denoise(
    noisy: ArrayLike,
    method: str | Callable[..., Any],
    noise: NoiseLevel | None = None,
    **params: Any,
) -> np.ndarray:
    """Denoise one image as a study would.

    Parameters
    ----------
    noisy : array_like
        An image in its own units, with any black level taken off: (height, width), or
        (height, width, 3) for colour. It is not changed.
    method : str or callable
        A built-in method, a plug-in named as in a study file, or a
        ``function(noisy, noise, **params)``. A named plug-in runs in a worker process, on one
        core; a function runs in this one.
    noise : NoiseLevel, optional
        What the method is told; None tells it nothing.
    **params
        The method's parameters. A plug-in also takes ``stabilize=True``. A fixed
        wavelet `threshold` needs ``peak=`` when `noise` is None.

    Returns
    -------
    numpy.ndarray
        The float64 result, neither rounded nor clipped.

    References
    ----------
    ``bm3d-fast`` and ``bm3d``: Dabov, Foi, Katkovnik and Egiazarian, IEEE TIP 16(8), 2007.
    ``ffdnet``: Zhang, Zuo and Zhang, IEEE TIP 27(9), 2018.
    ``dct``: EURASIP J. Image Video Process. 2014:3, doi:10.1186/1687-5281-2014-3.

    Examples
    --------
    >>> noisy = 100 + np.random.default_rng(0).normal(0, 5, (32, 32))
    >>> bool(denoise(noisy, "dct", NoiseLevel(25, 0, 1, 255), beta=2.6).std() < 2)
    True
    """
    image = np.asarray(noisy)
    is_image = image.ndim >= 2 and image.shape[2:] in ((), (3,)) and image.dtype.kind in "fiu"
    if not (is_image and np.isfinite(image).all()):
        raise InputError(
            f"noisy has shape {image.shape} and type {image.dtype}; give finite numbers, "
            "as one 2-D plane or as (height, width, 3)"
        )
    if not isinstance(noise, NoiseLevel | None):
        raise InputError(
            f"noise = {noise!r}: must be NoiseLevel(var_si, k, exponent, peak) or None"
        )
    name = Function.of(method) if callable(method) else str(method)
    if not (callable(method) or name.lower() in BUILT_IN):
        return _denoise_apart(image, name, noise, params)
    with within(name, file=True):
        if callable(method):
            denoiser = plug_in(method, params.pop("stabilize", False))
            parameters.check_names(method, params)
        else:
            denoiser = built_in(name.lower())
            denoiser.check_ready(image.ndim == 3)
            params = _built_in_params(denoiser, noise, params)
        if min(image.shape[:2]) < denoiser.smallest_side:
            raise InputError(f"needs {denoiser.smallest_side} pixels a side, not {image.shape}")
    return denoiser(image, noise, **params)


def _denoise_apart(
    image: np.ndarray, name: str, noise: NoiseLevel | None, params: dict[str, Any]
) -> np.ndarray:
    from sensitivity.study.methods import denoise_with_plugin
    from sensitivity.sweep import workers

    with within(name, file=True):
        plugin = find_plugin(name, "denoiser", Path.cwd(), BUILT_IN)
    return workers.call_apart(denoise_with_plugin, plugin, name, image, noise, params)


def _built_in_params(
    denoiser: Denoiser, noise: NoiseLevel | None, given: dict[str, Any]
) -> dict[str, Any]:
    parameters.check_names(denoiser.function, given)
    parameters.check_exclusive(denoiser.exclusive, given)
    if noise is None and denoiser.needs_level(given):
        raise InputError("cannot work without a noise level; give a NoiseLevel")
    if denoiser.takes_peak and "peak" not in given:
        if noise is None:
            raise InputError("needs the white level; give peak=, such as peak=255")
        given = given | {"peak": noise.peak}
    return {key: parameters.typed_value(denoiser.function, key, v) for key, v in given.items()}
