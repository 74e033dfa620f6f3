"""The tutorial in a real Jupyter kernel."""

import os

import nbclient
import nbformat
import pytest

from tests.helpers import ROOT
from tests.test_docs import blocks

AFTERWARDS = [
    "import matplotlib.pyplot as plt\nplt.plot([0, 1]);",
    "plots.worst_case(ds);",
    "analysis.verdict(ds)",
]


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::RuntimeWarning")
def test_every_figure_of_the_tutorial_shows(folder, monkeypatch):
    pytest.importorskip("torch")
    monkeypatch.setenv("OMP_NUM_THREADS", "1")  # PyTorch's threads would spin beside other tests
    monkeypatch.delenv("MPLBACKEND", raising=False)
    for name in ("JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, os.fspath(folder / "jupyter"))
    sources = [text for kind, text in blocks(ROOT / "docs/tutorial.md") if kind == "python"]
    cells = [nbformat.v4.new_code_cell(source) for source in [*sources, *AFTERWARDS]]
    notebook = nbformat.v4.new_notebook(cells=cells)
    nbclient.NotebookClient(notebook, timeout=300, kernel_name="python3").execute()

    def shown(cell, kind):
        return [output.data[kind] for output in cell.outputs if kind in output.get("data", {})]

    drawn = [cell.source.count("plots.") + cell.source.count("plt.plot") for cell in notebook.cells]
    assert [len(shown(cell, "image/png")) for cell in notebook.cells] == drawn
    assert sum(drawn) >= 3
    assert "to lose under" in shown(notebook.cells[-1], "text/html")[0]
