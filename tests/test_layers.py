"""Each package imports only from those below it, and no modules import each other."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import cmcfd

LAYERS = [
    {"errors", "arrays", "caches", "immutable", "log"},
    {"linalg"},
    {"discretisation"},
    {"geometry"},
    {"equations"},
    {"continuation"},
    {"start"},
    {"diagram"},
    {"case"},
    {"results"},
    {"studies"},
    {"cli", "__main__"},
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}
ROOT = Path(cmcfd.__file__).parent
MODULES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
    if path != ROOT / "__init__.py"
}


def imported(path):
    """Also inside functions, and for type checking alone."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield whole if whole in MODULES else node.module


IMPORTS = {name: set(imported(path)) & set(MODULES) for name, path in MODULES.items()}


def test_imports_point_downward():
    imports = [
        (name.split(".")[1], other.split(".")[1], name)
        for name, others in IMPORTS.items()
        for other in others
    ]
    assert len(imports) > 100
    assert [it for it in imports if RANK[it[1]] > RANK[it[0]]] == []


def test_no_import_circle():
    assert len(list(TopologicalSorter(IMPORTS).static_order())) == len(MODULES)


def test_no_folder_is_crowded():
    counts = Counter(path.parent for path in MODULES.values())
    assert {folder.name: count for folder, count in counts.items() if count > 16} == {}
