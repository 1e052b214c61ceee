"""Rebuild what is generated: the pictures, and the notebooks' outputs."""

import doctest
import re
import sys
from pathlib import Path

import nbformat
import sympy
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell

import polyr1

ROOT = Path(__file__).parent.parent
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
WIDGET = "application/vnd.jupyter.widget-view+json"


def executed(notebook, folder, kernel=None):
    """Return a notebook after running it, in a new kernel or the given one. A failure raises."""
    client = NotebookClient(notebook, kernel, timeout=300, record_timing=False)
    client.execute(cwd=str(folder))
    if client.kc:  # a kernel that lives on keeps its connection
        client.kc.stop_channels()
    return notebook


def with_solutions(notebook):
    """Append a cell for the code of each folded solution."""
    texts = "\n".join(cell.source for cell in notebook.cells if "<details>" in cell.source)
    notebook.cells += map(new_code_cell, re.findall(r"```python\n(.*?)```", texts, re.S))
    return notebook


def stored(notebook):
    """Drop the sliders, which mean nothing without a kernel, and what differs between runs."""
    notebook.metadata.pop("widgets", None)
    notebook.metadata["language_info"] = {"name": "python"}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [
                output
                for output in cell.outputs
                if WIDGET not in output.get("data", {}) and output.get("name") != "stderr"
            ]
    return notebook


def picture():
    """Draw a completion beside a polynomial problem."""
    x, y = sympy.symbols("x y")
    motzkin = polyr1.minimize(x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1)
    completion = polyr1.complete(polyr1.examples.airline())
    figure, (left, middle, right) = polyr1.plot.panels(3, size=(4, 3.3))
    polyr1.plot.pattern(completion, ax=left)
    polyr1.plot.fit(completion, ax=middle)
    polyr1.plot.problem(motzkin, [(-1.7, 1.7), (-1.7, 2.1)], ax=right)
    polyr1.plot.save(figure, ROOT / "docs" / "overview.png")


def page_pictures(page):
    """Run a page's examples, and save under each picture's name the `figure` drawn before it."""
    parts, names = re.split(r"!\[.*?\]\((.*?)\)", page.read_text(encoding="utf-8")), {}
    for text, picture_name in zip(parts[::2], parts[1::2]):
        for example in doctest.DocTestParser().get_examples(text):
            exec(example.source, names)
        if "figure" in names:
            polyr1.plot.save(names.pop("figure"), page.parent / picture_name)


if __name__ == "__main__":
    picture()
    for page in ROOT.glob("docs/*.md"):
        page_pictures(page)
    for path in [Path(name) for name in sys.argv[1:]] or NOTEBOOKS:
        nbformat.write(stored(executed(nbformat.read(path, 4), path.parent)), path)
