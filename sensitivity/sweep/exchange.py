"""Noisy images out to another program, and its denoised images back in."""

import dataclasses
import re
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np

from sensitivity.errors import InputError, listing, naming
from sensitivity.fingerprints import digest
from sensitivity.images.formats import SUFFIXES
from sensitivity.images.lazy import LazyImage
from sensitivity.images.reading import read_picture, take_plane, without_black
from sensitivity.images.sources import resolve_path
from sensitivity.images.writing import write_picture
from sensitivity.storage import file_stems, write_csv
from sensitivity.study.planes import pixel_digest
from sensitivity.sweep.plan import Case, Plan, Setting


class _Names:
    def __init__(self, plan: Plan) -> None:
        self._images = file_stems([image.planes[0].source.label for image in plan.images])
        self._noises = file_stems([entry.label for entry in plan.spec.noise])

    def stem(self, case: Case) -> str:
        image, channel, noise, realization, *swept = (f"{v}" for v in case.labels.values())
        keys = list(case.labels)[4:]
        values = [
            key + re.sub(r"[^\w+-]", "-", value.removesuffix(".0").replace(".", "p"))
            for key, value in zip(keys, swept, strict=True)
        ]
        return "_".join(
            [self._images[image], channel, self._noises[noise], *values, f"r{realization}"]
        )


def _suffix(plan: Plan, case: Case) -> str:
    is_whole = plan.spec.noise[case.position["noise"]].quantize
    return "png" if is_whole and case.plane.black >= 0 and case.plane.white <= 65535 else "tif"


def export_noisy(plan: Plan, folder: Path) -> int:
    """Write every noisy image exactly, with its black level, and index.csv; give their number."""
    if not plan.study.has_clean_images:
        raise InputError("a study of [frames] adds no noise, so there is nothing to export")
    names, rows = _Names(plan), []
    columns = ["image", "channel", "noise", "realization", *plan.study.noise_sweeps]
    for case in plan.cases():
        truth, white, black = case.truth, case.plane.white, case.plane.black
        noisy = without_black(case.noisy.image(case.plane.pixels(), truth), -black)
        path = folder / f"{names.stem(case)}.{_suffix(plan, case)}"
        if path.suffix == ".png":
            noisy = np.rint(noisy).astype(np.uint8 if white <= 255 else np.uint16)
        write_picture(path, noisy)
        labels = [case.labels.get(column, "") for column in columns]
        rows.append([path.name, *labels, truth.var_si, truth.k, truth.exponent, white, black])
    header = ["file", *columns, "true_var_si", "true_k", "exponent", "peak", "black"]
    write_csv(folder / "index.csv", header, rows)
    return len(rows)


def _read_answer(path: Path, case: Case) -> np.ndarray:
    with naming(str(path)):
        picture, shape = read_picture(path), case.plane.shape
        pixels = take_plane(picture, "RGB") if len(shape) == 3 else picture.pixels
        if pixels.shape != shape:
            is_transposed = pixels.swapaxes(0, 1).shape == shape
            cause = ", so it is transposed or turned" * is_transposed
            raise InputError(f"has shape {pixels.shape}{cause}; save it with the shape {shape}")
    return without_black(pixels, case.plane.black)


class StoredAnswers:
    """The files of the denoisers that ran elsewhere, all found before any work starts."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._names = plan, _Names(plan)
        self._files: dict[tuple[str, str], tuple[Path, str]] = {}
        for setting in plan.settings:
            if setting.method.traits.made_elsewhere:
                folder, index = setting.params["folder"], setting.position["denoiser"]
                place = f'{plan.study.origin}: denoiser[{index}].folder = "{folder}"'
                with naming(place):
                    self._find_all(folder)

    def setting_for(self, case: Case, setting: Setting) -> Setting:
        """`setting`, with a method that answers from this case's file if it ran elsewhere."""
        if not setting.method.traits.made_elsewhere:
            return setting
        path, content = self._files[setting.params["folder"], self._names.stem(case)]
        method = dataclasses.replace(
            setting.method,
            identity=digest(setting.method.identity, content),
            stored=LazyImage(partial(_read_answer, path, case)),
        )
        return setting._replace(method=method, key=digest(setting.key, content))

    def _find_all(self, name: str) -> None:
        folder, by_stem = resolve_path(name, self._plan.study.folder), defaultdict(list)
        for path in sorted(folder.iterdir()) if folder.is_dir() else []:
            if path.suffix.lower() in (*SUFFIXES, ".mat"):
                by_stem[path.stem.lower()].append(path)
        cases = {self._names.stem(case): case for case in self._plan.cases()}
        if missing := [stem for stem in cases if stem.lower() not in by_stem]:
            files = listing((f"{stem}.{_suffix(self._plan, cases[stem])}" for stem in missing), 20)
            raise InputError(
                f"{len(missing)} of {len(cases)} denoised images are missing from {folder}: "
                f"{files}. Save each under the name that `sensitivity noisy` gave it, as TIFF, "
                "PNG, NPY or MAT"
            )
        for stem, case in cases.items():
            paths = by_stem[stem.lower()]
            # MATLAB's notes may lie beside an image of the same name.
            path, *others = [path for path in paths if path.suffix.lower() != ".mat"] or paths
            if others:
                raise InputError(f"{path.name} and {others[0].name} are for one image; remove one")
            self._files[name, stem] = path, pixel_digest(_read_answer(path, case))
