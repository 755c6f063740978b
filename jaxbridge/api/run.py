"""One call from models to a dataset: `run`."""

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from jaxbridge.bridges.base import Guideway
from jaxbridge.core.request import Solver
from jaxbridge.sweep.axes import read_axes
from jaxbridge.sweep.job import Job, check_models
from jaxbridge.sweep.run import run_on_device
from jaxbridge.traffic.base import Traffic

if TYPE_CHECKING:
    import xarray


def run(
    bridge: Guideway,
    traffic: Traffic,
    sweep: dict[str, Any] | None = None,
    *,
    quantities: str | Iterable[str] = ("displacement",),
    at: Any = (0.5,),
    times: ArrayLike | Mapping[str, object] | None = None,
    gradients: str | Iterable[str] = (),
    peak_times: bool = False,
    solver: Solver | None = None,
    device: str = "auto",
    client: Any = None,
    checkpoint: str | PathLike[str] | None = None,
    progress: bool = False,
) -> "xarray.Dataset":
    """The peak response of every case of a sweep, on the dimensions of the sweep and `at`.

    `sweep` maps any parameter to its values, which replace the model's own; or "table" to a table of cases.
    Parameters that are mapped to distributions share one axis, `sample`, which "samples" describes: see `statistics`.
    `at` holds fractions of the deck. Each of `gradients` adds `d_<quantity>_d_<parameter>`.
    With `times`, in seconds after the first axle enters, each quantity is a signed history over `time` in place of its
    peak, and may be any signal of `history`.
    `device` is "auto", "cpu" or "gpu"; `client` is a Dask client or a scheduler's address.
    With a `checkpoint` folder, finished work is saved there, and the same call carries on from it. Histories
    then stay in that folder, mapped into the dataset, so they may be larger than memory.
    A case that fails is NaN, with its cause in `status` and in a `StudyWarning`.
    """
    check_models(bridge, traffic, solver)
    axes = read_axes(sweep, bridge.parameters | traffic.parameters)
    job = Job.build(
        bridge,
        traffic,
        axes,
        quantities=quantities,
        at=at,
        times=times,
        gradients=gradients,
        peak_times=peak_times,
        solver=solver,
    )
    return run_on_device(job, device=device, client=client, checkpoint=checkpoint, progress=progress)
