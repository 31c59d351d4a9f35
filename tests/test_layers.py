"""Imports run one way, private members are an object's own, and sources are listed."""

import ast
import re
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import skkedd

LAYERS = [
    ["_core"],
    ["_storage"],
    ["kernels", "_data"],
    ["_sums"],
    ["_density", "datasets"],
    ["bandwidth"],
    ["_inference"],
    ["_base"],
    ["_kde", "_adaptive"],
    ["_tables"],
    ["plotting"],
    ["_tables.two_sample", "_inference.discontinuity"],  # their results draw themselves
    ["_storage.retired", "_storage.pooled_detector", "_storage.parametric_start"],
    ["kedd"],
    ["_storage.old_paths"],
    ["__init__"],
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}
ROOT = Path(skkedd.__file__).parent
SOURCES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts): path.read_text(
        "utf-8"
    )
    for path in ROOT.rglob("*.py")
}


def imported_names(module, source):
    """Every dotted name that is imported: lazily, for types or by a call too."""
    package = module.rpartition(".")[0]
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(
            ("import_module", "__import__")
        ):
            yield resolve_name(ast.literal_eval(node.args[0]), package)


@cache
def imports(module, source):
    """The modules of the package that a source imports."""
    found = set()
    for name in imported_names(module, source):
        while name and not (known := {name, f"{name}.__init__"} & SOURCES.keys()):
            name = name.rpartition(".")[0]
        found |= known
    return found


def layer_of(module):
    name = module.removeprefix("skkedd.")
    return name if name in HEIGHT else name.split(".")[0]


def upward_imports(module, source):
    own = layer_of(module)
    layers = {layer_of(name) for name in imports(module, source)}
    return {layer for layer in layers - {own} if HEIGHT[layer] >= HEIGHT[own]}


def test_each_layer_imports_only_from_below():
    found = {name: upward_imports(name, source) for name, source in SOURCES.items()}
    assert {name: layers for name, layers in found.items() if layers} == {}


def test_the_tables_are_a_wing_of_their_own():
    importers = {
        name.split(".")[1]
        for name, source in SOURCES.items()
        if any(each.startswith("skkedd._tables") for each in imports(name, source))
    }
    assert importers <= {"__init__", "_storage", "plotting", "_tables"}


def test_no_imports_run_in_a_circle():
    graph = {name: imports(name, source) for name, source in SOURCES.items()}
    assert set(TopologicalSorter(graph).static_order()) == set(SOURCES)


def test_private_members_are_used_only_where_they_are_defined():
    for name, source in SOURCES.items():
        nodes = list(ast.walk(ast.parse(source)))
        members = [node for node in nodes if isinstance(node, ast.Attribute)]
        own = {m.attr for m in members if ast.unparse(m.value) in ("self", "super()")}
        own |= {node.id for node in nodes if isinstance(node, ast.Name)}
        own |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        own |= {"_replace", "_make"}  # a named tuple's public methods
        used = {m.attr for m in members if m.attr[0] == "_" != m.attr[1]}
        # That one file reads an estimator's density, for all the others.
        assert used <= own or name == "skkedd._density.queries", name


@pytest.mark.parametrize(
    "line",
    [
        "from . import plotting",
        "from .kedd import h_ucv",
        "from skkedd.kedd import h_ucv",
        "from skkedd import UCV",
        "import skkedd",
        "import skkedd.kedd._results as results",
        "def late():\n    from ._tables.regressor import ConditionalKernelDensity",
        "importlib.import_module('.plotting', __package__)",
        "__import__('skkedd.kedd')",
    ],
)
def test_every_form_of_import_is_seen(line):
    assert upward_imports("skkedd._kde", line)


def test_every_cited_source_is_on_the_references_page():
    page = (Path(__file__).parents[1] / "doc" / "references.rst").read_text("utf-8")
    entries = re.findall(r"^(?:   \* )?([A-Z].*?) \((\d{4})\)\. ", page, re.MULTILINE)
    text = " ".join(" ".join(SOURCES.values()).replace("#", " ").split())
    cited = re.findall(
        r"([A-Z][\w-]+)(?:'s| et al.| and others)? \(?(19\d\d|20[012]\d)\b", text
    )
    assert len(cited) > 50
    for name, year in set(cited) - {("S_U", "1949")}:
        assert any(name in names and year == y for names, y in entries), (name, year)
