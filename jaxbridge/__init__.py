"""Fast, differentiable parameter sweeps for bridges under moving loads."""

from importlib import import_module
from typing import Any

from jaxbridge._version import __version__

# Imported on first use, so that the command line answers before JAX has loaded.
_HOMES = {
    "InputError": "errors",
    "StudyWarning": "errors",
    "parameter": "inputs.parameters",
    "Quantity": "quantities",
    "Solver": "request",
    "Bridge": "bridges.base",
    "Probe": "bridges.structure",
    "Structure": "bridges.structure",
    "Beam": "bridges.beam",
    "TrussBeam": "bridges.truss_beam",
    "CurvedBeam": "bridges.curved_beam",
    "Arch": "bridges.arch",
    "Modal": "bridges.modal",
    "Forces": "traffic.forces",
    "Masses": "traffic.masses",
    "SprungMass": "traffic.sprung_mass",
    "HalfCar": "traffic.half_car",
    "crossing": "sweep.pure",
    "history": "sweep.single",
    "modes": "sweep.single",
    "run": "sweep.run",
    "Track": "track.model",
    "receptance": "sweep.single",
    "optimize": "design.search",
    "check": "eurocode.check",
    "read_study": "files.study",
    "plot": "report.plots",
    "signature": "traffic.signature",
    "curved_beam_response": "bridges.closed_forms",
}
__all__ = ["__version__"]
__all__ += _HOMES


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxbridge' has no attribute {name!r}")
    return getattr(import_module(f"jaxbridge.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
