"""The arrays of a result while they are being filled."""

import itertools
import json
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from sensitivity.study.methods import versions_of
from sensitivity.sweep.jobs import Outcome
from sensitivity.sweep.plan import Case, Index, Plan
from sensitivity.sweep.requests import Request
from sensitivity.variables import SCORES, VARIABLES

if TYPE_CHECKING:
    import xarray as xr


_EVERYTHING = itertools.repeat(slice(None))


class _Array:
    """Indexed by a position; the `last` dimensions are flattened into one."""

    def __init__(
        self, sizes: dict[str, int], last: dict[str, int] | None = None, empty: Any = np.nan
    ):
        self._dims, self._sizes = list(sizes), sizes | (last or {})
        shape = *sizes.values(), math.prod((last or {}).values())
        self.values = np.full(shape, empty, object if isinstance(empty, str) else None)

    def __getitem__(self, position: Index) -> np.ndarray:
        return self.values[tuple(map(position.get, self._dims, _EVERYTHING))]

    def variable(self) -> tuple[list[str], np.ndarray]:
        return list(self._sizes), self.values.reshape(*self._sizes.values())


def _keep_least(texts: np.ndarray, text: str) -> None:
    """Of several reasons the least is kept, which does not depend on their order."""
    texts[(texts == "") | (texts > text)] = text


class Scores:
    def __init__(self, plan: Plan) -> None:
        self._plan, study = plan, plan.study
        settings = plan.sizes
        of_denoiser = ("denoiser", *study.denoiser_sweeps)
        cases = {dim: size for dim, size in settings.items() if dim not in of_denoiser}
        truths = {dim: size for dim, size in cases.items() if dim != "realization"}
        errors = {key: len(axis) for key, axis in study.errors.items() if isinstance(axis, tuple)}
        spans = {"truth": truths, "case": cases, "setting": settings}
        lasts = {"": {}, "errors": errors}
        if plan.draws.size:
            lasts["draws"] = dict(zip(("spread", "draw"), plan.draws.shape, strict=False))
        if plan.estimators:
            lasts["estimator"] = {"estimator": len(plan.estimators)}
        scores = {
            name + suffix: kind
            for name, (suffix, kind) in itertools.product(study.metrics, SCORES.items())
            if not (suffix == "_exact_error" and study.has_clean_images)
        }
        self._arrays = {
            name: _Array(spans[kind.span], lasts[kind.last], kind.empty)
            for name, kind in (VARIABLES | scores).items()
            if kind.empty is not None and kind.last in lasts
        }
        self._truthful = {
            suffix: _Array(settings, lasts[kind.last], False)
            for suffix, kind in SCORES.items()
            if kind.last and kind.last in lasts
        }

    def row(self, name: str, position: Index) -> np.ndarray:
        """A variable's values along its last dimensions, flattened."""
        values = self._arrays[name][position]
        return values[(0,) * (values.ndim - 1)]  # along other entries' keys they are repeated

    def estimates(self, case: Case) -> np.ndarray:
        """(var_si, k) by estimator."""
        names = ("estimated_var_si", "estimated_k")
        return np.column_stack([self.row(name, case.position) for name in names])

    def describe(self, case: Case) -> None:
        self._arrays["true_var_si"][case.position][:] = case.truth.var_si
        self._arrays["true_k"][case.position][:] = case.truth.k
        self._arrays["noise_variance"][case.position][:] = case.mean_variance

    def repeat_truth(self, request: Request) -> None:
        self._truthful[request.suffix][request.position][..., request.places] = True

    def fill(self, request: Request, outcome: Outcome) -> None:
        arrays, position, values = self._arrays, request.position, outcome.values
        if request.job and request.job.kind == "estimate":
            for name, value in values.items():
                arrays[f"estimated_{name}"][position][..., request.places] = value
            arrays["estimator_failure"][position][..., request.places] = outcome.failure or ""
            return
        if outcome.warning:
            _keep_least(arrays["warning"][position], outcome.warning)
        if outcome.failure:
            _keep_least(arrays["failure"][position], outcome.failure)
        for metric in self._plan.metrics if values else ():
            cells = arrays[metric.name + request.suffix][position]
            cells[..., request.places] = np.array(values[metric.key])[request.rows]
            if request.suffix == "_exact" and f"{metric.name}_exact_error" in arrays:
                arrays[f"{metric.name}_exact_error"][position][:] = values[f"{metric.name}_error"]
        for name in values.keys() & {"seconds", "noisy_power", "measured_variance"}:
            arrays[name][position][:] = values[name]

    def interpolate(
        self, position: Index, suffix: str, places: np.ndarray, values: np.ndarray
    ) -> None:
        """`values` are by place and metric."""
        self._arrays[f"computed{suffix}"][position][..., places] = False
        for metric, column in zip(self._plan.study.metrics, values.T, strict=True):
            self._arrays[metric + suffix][position][..., places] = column

    def _definitions(self) -> dict[str, Any]:
        spec, noises, denoisers = self._plan.spec, [], []
        for index, noise in enumerate(spec.noise):
            simulated = {"simulate": True} if noise.simulate else {}
            keys: dict[str, Any] = {
                "model": str(noise.model),
                **noise.params,
                "quantize": noise.quantize,
            }
            if measured := self._plan.study.measurements.get(index):
                keys["measured"] = json.loads(measured.to_json())
            noises.append(json.dumps(keys | simulated))
        for entry, params in zip(spec.denoiser, self._plan.study.denoiser_params, strict=True):
            denoisers.append(
                json.dumps({"method": str(entry.method), "knows": entry.knows, **params})
            )
        return {
            "noise_definition": ("noise", noises),
            "denoiser_definition": ("denoiser", denoisers),
        }

    def dataset(self) -> "xr.Dataset":
        from sensitivity import results

        plan, study, spec = self._plan, self._plan.study, self._plan.spec
        for suffix, truthful in self._truthful.items():
            for metric in study.metrics:
                exact = self._arrays[f"{metric}_exact"].values
                np.copyto(self._arrays[metric + suffix].values, exact, where=truthful.values)
        variables: dict[str, Any] = {name: array.variable() for name, array in self._arrays.items()}
        coords: dict[str, Any] = {
            key: np.array(axis) for key, axis in (plan.coordinates() | study.errors).items()
        }
        if spec.monte_carlo:
            coords["spread"] = list(spec.monte_carlo.spread)
            coords["draw"] = range(spec.monte_carlo.draws)
            variables["drawn_delta_v"] = ("spread", "draw"), plan.draws[..., 0]
            variables["drawn_delta_k"] = ("spread", "draw"), plan.draws[..., 1]
        if spec.estimator:
            coords["estimator"] = [entry.label for entry in spec.estimator]
        hashes = [[plane.sha256 for plane in image.planes] for image in plan.images]
        variables["image_sha256"] = ("image", "channel"), hashes
        variables["peak"] = "image", [image.planes[0].white for image in plan.images]
        variables["black"] = "image", [image.planes[0].black for image in plan.images]
        return results.assemble(
            variables | self._definitions(),
            coords,
            metrics={each.name: (each.long_name, each.units, each.better) for each in plan.metrics},
            noise_keys=list(study.noise_sweeps),
            title=spec.title or study.name,
            study=study.to_toml(),
            seed=spec.seed,
            tolerances=study.tolerances,
            reference="clean" if study.has_clean_images else "frames",
            left_out=plan.left_out,
            libraries=plan.libraries | versions_of(["xarray"]),
        )
