import ast
import doctest
import inspect
import re

import pytest
from matplotlib import pyplot

import sensitivity
from sensitivity import NoiseLevel, Study, analysis, metrics, plots
from tests.helpers import ROOT

BASE = {"errors", "version", "storage", "fingerprints", "downloads", "bundled", "callers"}
BASE |= {"variables", "threads"}
MAY_IMPORT = {
    "kernels": set(),
    "noise": set(),
    "metrics": {"kernels"},
    "denoisers": {"kernels", "noise"},
    "estimators": {"noise"},
    "sensors": {"noise", "denoisers", "estimators", "images.decoded"},
    "images": {"estimators.mosaic"},
    "recordings": {"estimators", "sensors", "images", "progress"},
    "study": {"noise", "metrics", "denoisers", "estimators", "sensors", "images", "recordings"},
    "sweep": {
        "noise",
        "metrics",
        "denoisers",
        "estimators",
        "images",
        "study",
        "results",
        "surfaces",
        "progress",
    },
    "surfaces": set(),
    "results": set(),
    "analysis": {"results", "surfaces", "metrics.table"},
    "plots": {"results", "surfaces", "analysis"},
    "report": {"results", "analysis", "plots"},
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_one_way(layer):
    package = ROOT / "sensitivity"
    files = [*package.glob(f"{layer}/*.py"), *package.glob(f"{layer}.py")]
    allowed = tuple(f"sensitivity.{name}" for name in {layer, *BASE, *MAY_IMPORT[layer]})
    assert files
    for path in files:
        for name in imports(path):
            assert name.startswith(allowed) or not name.startswith("sensitivity"), path


PUBLIC = [
    *filter(inspect.isfunction, (getattr(sensitivity, name) for name in sensitivity.__all__)),
    *(Study.load, Study.to_toml, NoiseLevel.variance),
    *(getattr(each, name) for each in (analysis, metrics, plots) for name in each.__all__),
]


@pytest.mark.parametrize(
    "public", [*PUBLIC, Study, NoiseLevel], ids=lambda f: f"{f.__module__[12:]}.{f.__name__}"
)
def test_help_alone_is_enough(public, workers):
    if public is sensitivity.torch_denoiser:
        pytest.importorskip("torch")
    text = inspect.getdoc(public)
    named = re.findall(r"\w+", " ".join(re.findall(r"(?m)^(?:\*\*\w+$|[\w, ]+ : )", text)))
    assert set(inspect.signature(public).parameters) - {"self"} <= set(named)
    assert inspect.isclass(public) or "Returns\n" in text
    names = dict(vars(inspect.getmodule(public)))
    examples = doctest.DocTestParser().get_doctest(text, names, public.__name__, None, 0)
    outcome = doctest.DocTestRunner().run(examples)
    pyplot.close("all")
    assert outcome.attempted
    assert not outcome.failed
