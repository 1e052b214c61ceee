import os

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbformat.v4 import new_code_cell

from docs.refresh import NOTEBOOKS, ROOT, executed, with_solutions


@pytest.fixture(scope="module")
def kernel():
    """One kernel for all notebooks, since starting one and importing take longer than most."""
    manager = AsyncKernelManager()
    run_sync(manager.start_kernel)(env=os.environ | {"PYTHONPATH": str(ROOT)})
    yield manager
    run_sync(manager.shutdown_kernel)(now=True)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_and_their_solutions_pass_their_own_checks(path, tmp_path, kernel):
    notebook = nbformat.read(path, 4)
    notebook.cells.insert(0, new_code_cell(f"%reset -f\n%cd -q {tmp_path}"))
    count = len(notebook.cells)
    cells = executed(with_solutions(notebook), tmp_path, kernel).cells
    assert len(cells) - count >= 3 and all("assert " in cell.source for cell in cells[count:])
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert "image/png" in path.read_text(encoding="utf-8")
    assert f"({path.name})" in path.with_name("README.md").read_text(encoding="utf-8")
