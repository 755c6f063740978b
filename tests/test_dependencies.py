"""Every library that the package imports is declared, and not left to arrive with another."""

import ast
import re
import sys
import tomllib
from importlib import metadata

from support import ROOT

# Modules of optional libraries, which may not be installed, by the requirement that brings them.
OPTIONAL = {"dask": "dask", "distributed": "dask", "warp": "warp-lang"}


def plain(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


def imported_modules():
    """Imports inside functions count too."""
    for path in (ROOT / "jaxbridge").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module.partition(".")[0]


def test_every_imported_library_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    required = set(map(plain, project["dependencies"]))
    extras = {plain(each) for listed in project["optional-dependencies"].values() for each in listed}
    providers = metadata.packages_distributions()
    modules = set(imported_modules()) - sys.stdlib_module_names - {"jaxbridge", *OPTIONAL}
    assert {"numpy", "pandas"} <= modules
    assert not [name for name in modules if required.isdisjoint(map(plain, providers.get(name, [name])))]
    assert set(OPTIONAL.values()) <= extras
