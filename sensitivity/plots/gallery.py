"""Every figure that a result supports, and their files."""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr
from matplotlib.figure import Figure

from sensitivity import plots
from sensitivity.analysis.advice import error_sizes
from sensitivity.analysis.lookup import error_dims, tolerances
from sensitivity.analysis.settings import at_best_setting
from sensitivity.plots import style
from sensitivity.plots.selection import has_plane, select
from sensitivity.results import metric_names, swept_keys
from sensitivity.results.measured import computed, own_keys, why_unused
from sensitivity.storage import file_stems, replacing

_RECORD = ".drawn.json"  # so that figures of an earlier study can go, and nothing else


class Sketch(NamedTuple):
    name: str
    caption: str
    metric: str | None
    draw: Callable[..., Any]
    projection: str | None = None

    def render(self, file_format: str) -> bytes:
        with style.styled():
            figure = Figure(figsize=style.figure_size(), layout="constrained")
            axes = figure.add_subplot(projection=self.projection)
            self.draw(ax=axes)
            style.pin_title(axes)
        return style.render(figure, file_format)


def _sketch(
    ds: xr.Dataset, name: str, caption: str, function: Any, metric: str | None, **options: Any
) -> Sketch:
    """The file's name tells the metric, and whichever options tell figures apart."""
    parts = [name, metric]
    for key, value in options.items():
        if key in ("denoiser", "noise") and ds.sizes[key] > 1:
            parts.append(file_stems(ds[key].values.tolist())[value])
        elif key in ("by", "along"):
            parts.append(value)
    draw = partial(function, ds, *filter(None, [metric]), **options)
    projection = "3d" if function is plots.surface else None
    return Sketch("-".join(filter(None, parts)), caption, metric, draw, projection)


def _error_sketches(ds: xr.Dataset, metric: str) -> Iterator[Sketch]:
    sketch, judged = partial(_sketch, ds, metric=metric), metric in tolerances(ds)
    plane = has_plane(ds) and judged
    unused = why_unused(at_best_setting(ds))
    told = [label for label in ds.denoiser.values.tolist() if label not in unused]
    if told and len(error_sizes(ds)) > 1 and "error" not in ds.coords:
        yield sketch("worst-case", "The worst score as the error grows.", plots.worst_case)
    if plane and told and ds.sizes["denoiser"] > 1:
        yield sketch("regions", "The joint region of each denoiser.", plots.regions, by="denoiser")
    for label in told:
        one = partial(sketch, denoiser=label)
        if judged and "estimator" in ds.dims:
            yield one(
                "estimates", "Blind estimates, each judged by denoising with it.", plots.estimates
            )
        if plane:
            yield one(
                "acceptable-area",
                "Each case's boundary, and the area inside all of them.",
                plots.acceptable_area,
            )
            for key in swept_keys(ds, "noise"):
                yield one("regions", f"The joint region at each {key}.", plots.regions, by=key)
            is_sampled = not computed(ds).sel(denoiser=label).all()
            yield one(
                "loss-map", "The largest loss of any case.", plots.loss_map, show_calls=is_sampled
            )
            yield one("surface", "The surface of the most sensitive case.", plots.surface)
        if not plane or ds.sizes["realization"] > 1:
            for error in (dim for dim in error_dims(ds) if ds.sizes[dim] > 1):
                yield one("loss", "Loss along one error.", plots.loss_curves, along=error)
        if ds.sizes.get("delta_sigma", 0) > 1 and ds.noise_variance.any():
            yield one("mismatch", "The score against the σ told.", plots.mismatch)
        if "draw" in ds.dims:
            yield one(
                "monte-carlo", "|optimal − mean| + 3·std under random errors.", plots.monte_carlo
            )


def _tuning_sketches(ds: xr.Dataset, metric: str) -> Iterator[Sketch]:
    for label, own in own_keys(ds, "denoiser").items():
        one = partial(_sketch, ds, metric=metric, denoiser=label)
        keys = [key for key in own if ds.sizes[key] > 1]
        if len(keys) > 1:
            yield one("tuning-map", "The mean over two parameters.", plots.tuning_map)
        for key in keys:
            yield one("tuning", "The mean along one parameter.", plots.tuning_curve, along=key)
        if len(keys) == 1 and ds.sizes["image"] > 1 and ds[keys[0]].dtype.kind in "if":
            yield one("best", "The best setting for each image.", plots.best_setting, along=keys[0])


def _robustness_sketches(ds: xr.Dataset, noise: str) -> Iterator[Sketch]:
    sketch = partial(_sketch, ds, noise=noise)
    for metric in metric_names(ds):
        yield sketch("robustness", "The mean over images as noise grows.", plots.robustness, metric)
    if "ssim" in ds and ds.sizes["denoiser"] > 1:
        yield sketch("diq", "Denoised image quality.", plots.diq, None)
        yield sketch("diq-time", "Quality against time.", plots.diq_against_time, None)
    metric = "ssim" if "ssim" in ds else metric_names(ds)[0]
    for label in ds.denoiser.values.tolist() if ds.sizes["image"] > 1 else []:
        options = {"denoiser": label, "per_image": True}
        yield sketch("images", "Each image as noise grows.", plots.robustness, metric, **options)


def sketches(ds: xr.Dataset) -> list[Sketch]:
    ds, found = select(ds, {}), list[Sketch]()
    for metric in metric_names(ds):
        found += [*_error_sketches(ds, metric), *_tuning_sketches(ds, metric)]
    for noise, keys in own_keys(ds, "noise").items():
        if "sigma" in keys and ds.sizes["sigma"] > 1:
            found += _robustness_sketches(ds, noise)
    caption = "Each case's score."
    return found or [_sketch(ds, "scores", caption, plots.scores, m) for m in metric_names(ds)]


def save_all(drawn: list[tuple[Sketch, bytes]], folder: Path, file_format: str) -> list[Path]:
    files = {f"{sketch.name}.{file_format}": content for sketch, content in drawn}
    for name, content in files.items():
        with replacing(folder / name) as draft:
            draft.write_bytes(content)
    return [folder / name for name in files]


def replace_all(drawn: list[tuple[Sketch, bytes]], folder: Path) -> None:
    """Save as PNG, and remove what the last call drew here and this one does not."""
    names = [path.name for path in save_all(drawn, folder, "png")]
    with suppress(OSError, ValueError, TypeError):
        for name in set(json.loads((folder / _RECORD).read_bytes())) - set(names):
            (folder / Path(name).name).unlink(missing_ok=True)
    with replacing(folder / _RECORD) as draft:
        draft.write_text(json.dumps(names), encoding="utf-8")
