"""Each layer imports only the layers above it, and only `backend` knows about XLA."""

import ast
import graphlib
import re

import pytest
from support import ROOT

LAYERS = """_version core readers system bridges,traffic backend solve track sweep api
design,eurocode,fitting,uncertainty study plots report cli"""
RANKS = {name: rank for rank, layer in enumerate(LAYERS.split()) for name in layer.split(",")}
FILES = sorted((ROOT / "jaxbridge").glob("*/**/*.py"))


def layer_of(path):
    return path.relative_to(ROOT).parts[1]


def imports(path):
    """Each imported name of the package, as a list of its parts. Imports inside functions count too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            for alias in node.names:
                parts = f"{getattr(node, 'module', '')}.{alias.name}".strip(".").split(".")
                if parts[0] == "jaxbridge":
                    yield parts[1:]


@pytest.mark.parametrize("layer", sorted({layer_of(path) for path in FILES}))
def test_a_layer_imports_only_those_above_it(layer):
    for path in [path for path in FILES if layer_of(path) == layer]:
        wrong = {other for other, *_ in imports(path) if other != layer and RANKS[other] >= RANKS[layer]}
        assert not wrong, f"{path} imports {wrong}"


def test_the_files_of_sweep_import_each_other_without_a_circle():
    files = [path for path in FILES if layer_of(path) == "sweep"]
    graph = {path.stem: {parts[1] for parts in imports(path) if parts[0] == "sweep"} for path in files}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(files)


def test_the_railway_check_knows_no_kind_of_bridge():
    files = [path for path in FILES if layer_of(path) == "eurocode"]
    assert {parts[1] for path in files for parts in imports(path) if parts[0] == "bridges"} <= {
        "base",
        "moving_ends",
        "vertical_modes",
    }


def test_only_the_backend_knows_about_xla():
    internals = re.compile(r"XLA|xla_|[jJ]axpr|jax\.extend|jax\._src|jax\.experimental|jax\.core|custom_vmap")
    assert not [path for path in FILES if layer_of(path) != "backend" and internals.search(path.read_text("utf-8"))]
