import ast
import re
import subprocess
import sys
from collections import Counter
from dataclasses import fields
from graphlib import CycleError, TopologicalSorter
from importlib import import_module
from pathlib import Path

import pytest

import polyr1

ROOT = Path(__file__).parent.parent


PAGE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
TABLE = PAGE.partition("## The folders")[2].partition("\n## ")[0]
ROWS = re.findall(r"^\| (`.*?) \|", TABLE, re.MULTILINE)
DEPTH = {name: k for k, row in enumerate(ROWS) for name in re.findall(r"`([\w/.]+)`", row)}
SOURCES = {
    path.relative_to(ROOT / "polyr1").as_posix(): path.read_text(encoding="utf-8")
    for path in (ROOT / "polyr1").rglob("*.py")
}
FOLDERS = {name.removesuffix("__init__.py") for name in SOURCES if "/__init__" in name}


def imported(node, files):
    """Yield the files that code imports at run time, inside functions too."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    if isinstance(node, ast.Import | ast.ImportFrom):
        prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
        for top, *parts in ((prefix + name.name).split(".") for name in node.names):
            if top == "polyr1":
                stems = "/".join(parts), "/".join(parts[:-1])
                tried = [stem + end for stem in stems for end in (".py", "/__init__.py")]
                yield next((name for name in tried if name in files), "__init__.py")
    for child in ast.iter_child_nodes(node):
        yield from imported(child, files)


def graph(sources):
    return {name: set(imported(ast.parse(text), sources)) for name, text in sources.items()}


def depth(name):
    folder = name.rpartition("/")[0]
    return DEPTH.get(name) or DEPTH[folder + "/" if folder else name]


def test_imports_point_down_the_table_of_layers():
    for name, targets in graph(SOURCES).items():
        assert not [target for target in targets if depth(target) < depth(name)], name


def test_imports_form_no_circle():
    assert len(list(TopologicalSorter(graph(SOURCES)).static_order())) == len(SOURCES)


def test_a_circle_through_a_method_is_seen():
    sources = {"a.py": "from polyr1.b import f", "b.py": "def f():\n    from polyr1 import a"}
    with pytest.raises(CycleError):
        TopologicalSorter(graph(sources)).prepare()


def test_the_map_matches_the_folders():
    assert {name for name in DEPTH if name.endswith("/")} == FOLDERS
    assert set(re.findall(r"`(?!tests/|benchmarks/)(\w+/[\w/]+\.py)`", PAGE)) <= set(SOURCES)


@pytest.mark.parametrize("folder", sorted(FOLDERS))
def test_a_folder_says_where_to_start(folder):
    first = re.search(r"Read `(\w+\.py)` first", SOURCES[folder + "__init__.py"])
    assert folder + first[1] in SOURCES


def test_importing_and_asking_for_help_load_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "polyr1", "complete", "--help"]
    run = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, check=True)
    assert "example:" in run.stdout
    assert not re.search(
        r"\b(numpy|sympy|scipy|picos|cvxopt|scs|clarabel|matplotlib)\b", run.stderr
    )


def test_every_public_name_has_a_docstring():
    assert all(getattr(polyr1, name).__doc__ for name in polyr1.__all__)


def test_no_two_classes_share_a_name():
    texts = (text for name, text in SOURCES.items() if name != "exact/check.py")
    names = Counter(name for text in texts for name in re.findall(r"^class (\w+)", text, re.M))
    assert not [name for name, count in names.items() if count > 1]


def test_no_file_imports_a_private_name():
    for name, text in SOURCES.items():
        imports = (node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.ImportFrom))
        names = [alias.name for node in imports for alias in node.names]
        assert not [each for each in names if re.match("_[^_]", each)], name


GATE = [ast.parse(text) for name, text in SOURCES.items() if name.startswith("verify/")]
CLASSES = [node for tree in GATE for node in tree.body if isinstance(node, ast.ClassDef)]
STATE = {  # what the gate's objects keep, and their private methods
    node.name if isinstance(node, ast.FunctionDef) else node.attr
    for each in CLASSES
    for node in ast.walk(each)
    if (isinstance(node, ast.FunctionDef) and re.match("_[^_]", node.name))
    or (isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store))
} - {"variation", "unit"}  # which can only tighten `tol`


def breaches(text):
    """Yield the code that takes the seal, extends a class of the gate, or reaches into one."""
    yield from re.findall(r"\bSEAL\b|verify(?:\.| import .*)seal|object\.__\w+|__dict__", text)
    names = {each.name for each in CLASSES}
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.ClassDef):
            bases = re.findall(r"\w+", " ".join(map(ast.unparse, node.bases)))
            yield from names.intersection(bases)
        elif isinstance(node, ast.Attribute) and node.attr in STATE:
            is_own = ast.unparse(node.value) in ("self", "super()")
            if not is_own and (node.attr.startswith("_") or not isinstance(node.ctx, ast.Load)):
                yield ast.unparse(node)


def test_only_the_gate_can_create_evidence():
    users = {name: text for name, text in SOURCES.items() if "polyr1.verify" in text}
    outside = {name: text for name, text in users.items() if not name.startswith("verify/")}
    assert outside and not [(name, b) for name, text in outside.items() for b in breaches(text)]


@pytest.mark.parametrize(
    "text",
    [
        "from polyr1.verify.points import SEAL as key",
        "from polyr1.verify import judge, seal",
        "class Mine(evidence.Bound):\n    def __post_init__(self, seal): pass",
        "class Mine(Cover[int]): pass",
        "object.__new__(Bound)",
        "object.__setattr__(bound, 'value', 1)",
        "bound.__dict__['value'] = 1",
        "search.evidence._bounds.append(bound)",
        "halving._close(1)",
        "cover.closed = 1",
        "self.evidence.tol *= 2",
    ],
)
def test_a_way_around_the_gate_is_seen(text):
    assert list(breaches(text))


def test_each_kind_of_evidence_is_frozen_and_asks_for_the_seal():
    for name in SOURCES:
        if name.startswith("verify/"):
            import_module("polyr1." + name.removesuffix(".py").replace("/", "."))
    kinds = import_module("polyr1.verify.seal").Verified.__subclasses__()
    for kind in kinds:
        kinds += kind.__subclasses__()
        assert kind.__dataclass_params__.frozen
        with pytest.raises(TypeError, match="can create"):
            kind(object(), **{field.name: None for field in fields(kind)})
