import ast
import doctest
import importlib

import pytest

from tests.helpers import ROOT

BASE = {"errors", "version", "storage", "fingerprints", "downloads"}
MAY_IMPORT = {
    "kernels": set(),
    "noise": set(),
    "metrics": {"kernels"},
    "denoisers": {"kernels", "noise"},
    "estimators": {"noise"},
    "images": set(),
    "study": {"noise", "metrics", "denoisers", "estimators", "images"},
    "sweep": {
        "noise",
        "metrics",
        "denoisers",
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


@pytest.mark.parametrize("module", ["api", "metrics", "noise.level", "study.model"])
def test_docstring_examples(module):
    outcome = doctest.testmod(importlib.import_module(f"sensitivity.{module}"))
    assert outcome.attempted
    assert not outcome.failed
