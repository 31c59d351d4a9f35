"""Imports run one way."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import skkedd

LAYERS = [
    ["_typing", "_warnings"],
    ["_parameters"],
    ["kernels", "_input"],
    ["_sums"],
    ["_sample"],
    ["_estimate", "datasets"],
    ["bandwidth"],
    ["_density", "_clustering", "_scoring", "_sizer"],
    ["plotting"],
    ["kedd"],
    ["__init__"],
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}


def test_each_layer_imports_only_from_below():
    root = Path(skkedd.__file__).parent
    for path in root.rglob("*.py"):
        parts = path.relative_to(root).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level and node.module:
                name = resolve_name(
                    "." * node.level + node.module, ".".join(["skkedd", *parts[:-1]])
                )
                target = name.split(".")[1]
                assert target == parts[0] or HEIGHT[target] < HEIGHT[parts[0]], (
                    path,
                    name,
                )
