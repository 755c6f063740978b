"""One case in full: `history`."""

import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from jaxbridge.bridges.base import Guideway
from jaxbridge.core.errors import StudyWarning
from jaxbridge.core.plausibility import warn_implausible
from jaxbridge.core.quantities import MOTION
from jaxbridge.core.request import Solver
from jaxbridge.sweep.job import Job
from jaxbridge.sweep.plausibility import excessive_deflection
from jaxbridge.sweep.single_case import run_kernel
from jaxbridge.traffic.base import Traffic

if TYPE_CHECKING:
    import xarray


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
    data = bridge.engine().history(job.case(0), job.request, run_kernel)
    if "contact_force" in data and (least := float(data["contact_force"].min())) < 0:
        message = (
            f"A wheel would lift off: the contact force falls to {least:.4g} N, and contact is modelled as bonded."
        )
        warnings.warn(message, StudyWarning, stacklevel=2)
    if "displacement" in data:
        warn_implausible("displacement", excessive_deflection(bridge, float(abs(data["displacement"]).max())))
    from jaxbridge.sweep.deck_variables import along_path, at_plan_points
    from jaxbridge.sweep.results import stamped

    return at_plan_points(stamped(along_path(data, bridge.overrun()), job.at, bridge, traffic), job.plan)
