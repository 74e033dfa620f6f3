"""A study's metrics as objects. A built-in and a plug-in differ only in how they are found."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sensitivity.errors import InputError
from sensitivity.fingerprints import digest
from sensitivity.metrics.table import METRICS
from sensitivity.study.methods import CallApart, Method, plugin_method
from sensitivity.study.model import Resolved


@dataclasses.dataclass(frozen=True)
class StudyMetric:
    """One metric of a study, in a form that can be sent to a worker."""

    name: str
    long_name: str
    units: str
    better: str
    key: str
    """What its scores are saved under. A plug-in's changes with its code and its parameters."""
    method: Method | None = None
    params: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    def score(self, clean: np.ndarray, image: np.ndarray, peak: float) -> float:
        """Call a plug-in, on copies that it may overwrite."""
        if not (self.method and self.method.plugin):
            raise TypeError("built-in metrics are scored together, by Scorer")
        images = (np.array(each, np.float64) for each in (clean, image))
        answer = self.method.plugin.load()(*images, peak, **self.params)
        values = np.ravel(answer.detach().cpu() if hasattr(answer, "detach") else answer)
        if values.size != 1 or values.dtype.kind not in "fiu" or math.isnan(values[0]):
            what = f"{values.size} values" if values.size != 1 else repr(values.tolist()[0])[:40]
            raise InputError(f"it returned {what}; return one number")
        if values[0] == (math.inf if self.better == "lower" else -math.inf):
            raise InputError(f"it returned {values[0]}; return a finite number")
        return float(values[0])


def load_metrics(study: Resolved, call_apart: CallApart) -> tuple[StudyMetric, ...]:
    """Give the built-in metrics, and then the user's, each found and checked."""
    measures = []
    for name in study.spec.metrics:
        metric = METRICS[name]
        measures.append(StudyMetric(name, metric.long_name, metric.units, metric.better, name))
    for index, entry in enumerate(study.spec.metric):
        method = plugin_method(study, "metric", index, entry.method, entry.params, call_apart)
        key = digest(method.identity, entry.params)
        name = entry.label
        measures.append(StudyMetric(name, name, "1", entry.better, key, method, entry.params))
    return tuple(measures)
