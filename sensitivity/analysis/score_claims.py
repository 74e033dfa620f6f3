"""The verdict's claims on scores: their means, the best settings, and DIQ beside time."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from sensitivity.analysis.claims import Claim
from sensitivity.analysis.lookup import fixed_errors, sign
from sensitivity.analysis.ranking import crossovers, diq_against_time, robustness
from sensitivity.analysis.settings import best_setting_index, mean_score, noise_free
from sensitivity.analysis.words import errors_text, key_text, score_name
from sensitivity.results import metric_names, swept_keys
from sensitivity.results.measured import is_stored, own_keys

_MOST_SIGMAS = 4  # for the table of means to fit a line


def _ranked(names: Sequence[str], values: np.ndarray, better: int) -> str:
    order = np.argsort(-better * values, kind="stable")
    digits = 4 if np.all(~(abs(values) > 1)) else 2
    texts = ["failed" if np.isnan(value) else f"{value:.{digits}f}" for value in values]
    return ", ".join(f"{names[index]} {texts[index]}" for index in order)


def _means(
    best: xr.Dataset, names: list[str], values: np.ndarray, errors: dict[str, float], *omit: str
) -> Claim:
    metric = metric_names(best)[0]
    ranking = _ranked(names, values, sign(best, metric))
    text = f"Mean {score_name(best, metric)}, told {errors_text(errors)}: {ranking}"
    means = dict(zip(names, values.tolist(), strict=True))
    numbers = {"metric": metric, "errors": errors, "means": means}
    return Claim("scores", text, numbers=numbers, leaves_out=omit)


def mean_scores(best: xr.Dataset) -> Iterator[Claim]:
    """For a dataset `at_best_setting`."""
    metric, names = metric_names(best)[0], best.setting.values.tolist()
    exact, noisy = (mean_score(best, metric, end).values for end in ("_exact", "_noisy"))
    omissions = []
    if noise_free(best, metric).any():
        omissions.append("the cases without noise, whose score is infinite")
    yield _means(best, [*names, "noisy input"], np.r_[exact, noisy], {}, *omissions)
    was_tried = ~is_stored(best).values
    if fixed_errors(best) and was_tried.any():
        for name in best.setting.values[~was_tried]:
            omissions.append(f"{name}: it was not measured with a wrong estimate")
        told, names = mean_score(best, metric).values, best.setting.values[was_tried].tolist()
        yield _means(best, names, told[was_tried], fixed_errors(best), *omissions)


def best_setting_notes(ds: xr.Dataset) -> Iterator[Claim]:
    if not swept_keys(ds, "denoiser"):
        return
    heading = "A swept denoiser is taken at the setting with the best such mean"
    best, ends = best_setting_index(ds, metric_names(ds)[0]), []
    for label, keys in own_keys(ds, "denoiser").items():
        for key in (key for key in keys if ds[key].dtype.kind in "if" and ds.sizes[key] > 2):
            value = ds[key].values[best[key].sel(denoiser=label).item()].item()
            if value in (ds[key].min(), ds[key].max()):
                text = f"the best {key} of {label} is at an end of its range; try a wider one"
                ends.append(Claim("note", text, heading, label, {key: value}))
    yield from ends or [Claim("note", heading)]


def _sigma_table(best: xr.Dataset) -> Iterator[Claim]:
    """The usual table of a paper, if there is one short sweep of σ."""
    metrics = [name for name in ("psnr", "ssim") if name in best]
    is_plain = best.sizes["noise"] == 1 and len(swept_keys(best, "noise")) == 1
    if not (metrics and is_plain and best.sizes["sigma"] <= _MOST_SIGMAS):
        return
    sigmas = best.sigma.values.tolist()
    means = {name: robustness(best, name).isel(noise=0) for name in metrics}
    rows, numbers = [["", *(key_text("sigma", sigma) for sigma in sigmas)]], {}
    for index, setting in enumerate(best.setting.values.tolist()):
        own = {name: mean.isel(denoiser=index).values.tolist() for name, mean in means.items()}
        columns = [
            [f"{value:.{2 if name == 'psnr' else 4}f}" for value in values]
            for name, values in own.items()
        ]
        rows.append([setting, *map(" / ".join, zip(*columns, strict=True))])
        numbers[setting] = own
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    text = "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    heading = f"Mean {' / '.join(best[name].long_name for name in metrics)} over the images:"
    yield Claim("table", text, heading, numbers={"sigma": sigmas, "means": numbers})


def _best_for_their_time(cost: xr.Dataset, heading: str) -> Iterator[Claim]:
    """Times from different runs may be from different machines, so each run has its own line."""
    runs = np.unique(cost.run.values)
    for run in runs:
        own = cost.isel(denoiser=cost.run.values == run).sortby("seconds")
        front = own.isel(denoiser=own.pareto.values > 0)
        if own.sizes["denoiser"] > 1 and front.sizes["denoiser"]:
            names = front.denoiser.values.tolist()
            others = cost.denoiser.values[cost.run.values != run].tolist()
            yield Claim(
                "time",
                f"best for their time, fastest first: {', '.join(names)}",
                heading,
                numbers={"seconds": dict(zip(names, front.seconds.values.tolist(), strict=True))},
                leaves_out=tuple(f"{name}: it was timed in another run" for name in others),
            )
    if len(runs) == cost.sizes["denoiser"]:
        yield Claim("note", "times are not compared, as each is from another run", heading)


def _diq(best: xr.Dataset) -> Iterator[Claim]:
    costs, crossings = diq_against_time(best), crossovers(best, "ssim").to_dataframe()
    names = best.setting.values.tolist()
    told = f", told {errors_text(fixed_errors(best))}" if fixed_errors(best) else ""
    for noise in (label for label, keys in own_keys(best, "noise").items() if "sigma" in keys):
        other_dims = [dim for dim in costs.dims if dim not in ("noise", "denoiser")]
        cost = costs.sel(noise=noise).mean(other_dims, skipna=False)
        means = dict(zip(names, cost.diq.values.tolist(), strict=True))
        text = f"DIQ under {noise}{told}: {_ranked(names, cost.diq.values, 1)}"
        yield Claim("diq", text, numbers={"noise": noise, "means": means})
        if best.sizes["denoiser"] < 2 or cost.diq.isnull().all():
            continue
        # These stand under the line of DIQ, which serves as their heading.
        yield from _best_for_their_time(cost, text)
        winner = cost.diq.idxmax("denoiser").item()
        for row in crossings[crossings.noise == noise].itertuples():
            if winner in (row.leader, row.follower):
                span = f"between σ = {row.sigma_below:g} and {row.sigma_above:g}"
                numbers = {"noise": noise, "follower": row.follower}
                numbers |= {"sigma_below": row.sigma_below, "sigma_above": row.sigma_above}
                overtakes = f"{row.leader} overtakes {row.follower} in SSIM {span}"
                yield Claim("overtakes", overtakes, text, str(row.leader), numbers=numbers)


def against_sigma(best: xr.Dataset) -> Iterator[Claim]:
    """For a dataset `at_best_setting`."""
    if "sigma" in swept_keys(best, "noise"):
        yield from _sigma_table(best)
        if "ssim" in best:
            yield from _diq(best)
