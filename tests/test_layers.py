"""Each package imports only from those below it."""

import ast
from pathlib import Path

import cmcfd

LAYERS = [
    {"errors", "arrays"},
    {"linalg"},
    {"discretisation"},
    {"geometry"},
    {"equations"},
    {"continuation"},
    {"io", "gallery"},
    {"studies"},
    {"cli"},
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}


def test_imports_point_downward():
    root = Path(cmcfd.__file__).parent
    imports = [
        (path.relative_to(root).parts[0], node.module.split(".")[1], path.name)
        for path in root.glob("*/*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("cmcfd.")
    ]
    assert len(imports) > 100
    assert [it for it in imports if RANK[it[1]] > RANK[it[0]]] == []
