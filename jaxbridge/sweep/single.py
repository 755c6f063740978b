"""One case in full: its history, its modes, its receptance."""

import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxbridge.backend.devices import find_devices
from jaxbridge.bridges.base import Guideway
from jaxbridge.core.errors import InputError, StudyWarning
from jaxbridge.core.parameters import Real
from jaxbridge.core.plausibility import warn_implausible
from jaxbridge.core.quantities import MOTION
from jaxbridge.core.request import Case, Solver
from jaxbridge.sweep.job import Job, check_concrete, check_kind, positions
from jaxbridge.sweep.plausibility import excessive_deflection
from jaxbridge.track.model import Track
from jaxbridge.traffic.base import Traffic

if TYPE_CHECKING:
    import xarray

_FREQUENCIES = Real(name="frequencies", unit="Hz", meaning="", at_least=0, listed="allowed")


def history(
    bridge: Guideway,
    traffic: Traffic,
    *,
    quantities: str | Iterable[str] = tuple(MOTION),
    at: Any = (0.5,),
    solver: Solver | None = None,
) -> "xarray.Dataset":
    """The signed response of one crossing over `time`, positive downward.

    Masses and vehicles add their contact forces, and each part's motion: absolute, and relative to the deck.
    The track adds spectra over `frequency`.
    """
    return history_of_job(Job.build(bridge, traffic, quantities=quantities, at=at, solver=solver))


def history_of_job(job: Job) -> "xarray.Dataset":
    """For a checked job without axes."""
    bridge, traffic = job.bridge, job.traffic
    device = find_devices("cpu")[0]
    data = bridge.engine().history(job.case(0), job.request, _runner(device))
    if "contact_force" in data and (least := float(data["contact_force"].min())) < 0:
        message = (
            f"A wheel would lift off: the contact force falls to {least:.4g} N, and contact is modelled as bonded."
        )
        warnings.warn(message, StudyWarning, stacklevel=2)
    if "displacement" in data:
        warn_implausible("displacement", excessive_deflection(bridge, float(abs(data["displacement"]).max())))
    from jaxbridge.sweep.deck_variables import along_path, at_plan_points

    return at_plan_points(_stamped(along_path(data, bridge.overrun()), job.at, bridge, traffic), job.plan)


def modes(bridge: Guideway) -> "xarray.Dataset":
    """`frequency` and `damping_ratio` over `mode`, ascending, and the mass-normalised shapes over `x`.

    An exported bridge adds its deck: `deck_shape` over `deck_mode` and `deck_node`, at the places `deck_plan`.
    """
    check_kind("bridge", bridge, Guideway, "Beam")
    check_concrete(bridge)
    bridge.validate()
    device = find_devices("cpu")[0]
    data = _stamped(bridge.engine().modes(bridge, _runner(device)), None, bridge)
    from jaxbridge.sweep.deck_variables import along_path, with_deck

    return with_deck(along_path(data, bridge.overrun()), bridge)


def receptance(track: Track, frequencies: Any, *, at: Any = (0.5,)) -> "xarray.DataArray":
    """The complex deflection of the rail per unit force exp(2πift) at the same point, over `frequency` and `at`."""
    check_kind("track", track, Track, "Track")
    check_concrete(track)
    track.validate()
    case, hertz = Case(track, None, positions(at)), np.atleast_1d(_FREQUENCIES.convert(frequencies, Path()))
    device = find_devices("cpu")[0]
    import xarray

    from jaxbridge.track.engine import Receptance

    values = _runner(device)(Receptance(), case, hertz)
    if not np.isfinite(values).all():
        raise InputError("frequencies", "the undamped track resonates exactly at one of them", "Add damping")
    coords = {"frequency": ("frequency", hertz, {"units": "Hz"}), "at": case.at}
    return xarray.DataArray(values, coords, name="receptance", attrs={"units": "m/N", "long_name": "Point receptance"})


def run_kernel(kernel: Any, case: Case, *arrays: Any) -> Any:
    """A pure, hashable function of one case, compiled for the CPU. It returns NumPy arrays."""
    return _runner(find_devices("cpu")[0])(kernel, case, *arrays)


def _runner(device: Any) -> Any:
    from jaxbridge.backend.programs import run_program
    from jaxbridge.sweep.kernels import SingleCase
    from jaxbridge.sweep.model_digest import model_digest
    from jaxbridge.sweep.self_check import check_new_release

    check_new_release(device)
    return lambda kernel, case, *arrays: run_program(SingleCase(kernel), (case, *arrays), device, model_digest(case))


def _stamped(data: "xarray.Dataset", at: np.ndarray | None, *models: Any) -> "xarray.Dataset":
    from jaxbridge.sweep.results import AT_ATTRS, provenance

    data = data.assign_attrs(provenance(*models))
    return data.assign_coords(at=("at", at, AT_ATTRS)) if "at" in data.dims else data
