"""The solved arrays of a job as a labelled dataset."""

import fnmatch
import json
import warnings
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxbridge._version import __version__
from jaxbridge.core.errors import StudyWarning
from jaxbridge.core.model import Model
from jaxbridge.core.parameters import Record
from jaxbridge.core.plausibility import first, warn_implausible
from jaxbridge.core.quantities import AMPLIFICATION, history_attrs, history_axes
from jaxbridge.core.request import CAUSES, GradientParameter, Status
from jaxbridge.core.units import as_shown
from jaxbridge.readers.parameter_table import Label
from jaxbridge.sweep.axes import SPEEDS, labels_of
from jaxbridge.sweep.deck_variables import at_plan_points, plan_coordinates
from jaxbridge.sweep.execution import Solved
from jaxbridge.sweep.job import Job
from jaxbridge.sweep.plausibility import doubts_of_frequency, excessive_deflection

FORMAT_VERSION = 1
AT_ATTRS = {"units": "1", "long_name": "Position, as a fraction of the deck"}
# Values of a bridge that do not depend on the speed. They are stored with the role "fact".
CHARACTERISTICS = {
    "first_frequency": ("Hz", "First vertical frequency"),
    "unit_speed": ("m/s", "Speed at which the speed parameter is 1"),
    "resonance_speed": ("m/s", "First resonance; the i-th is at 1/i of it"),
    "cancellation_speed": ("m/s", "First cancellation of a simple span; the i-th is at 3/(2i + 1) of it"),
    "radial_first_frequency": ("Hz", "First radial frequency"),
    "radial_resonance_speed": ("m/s", "First radial resonance"),
    "radial_cancellation_speed": ("m/s", "First radial cancellation"),
}


def to_dataset(job: Job, solved: Solved) -> xr.Dataset:
    dims = tuple(axis.name for axis in job.axes)
    variables: dict[str, Any] = _histories(job, solved)

    def add(name: str, units: str, long_name: str, role: str, **more: Any) -> None:
        if name in solved.outputs and name not in variables:
            attrs = {"units": units, "long_name": long_name, "role": role, **more}
            variables[name] = ((*dims, "at"), solved.outputs[name], attrs)

    asked = job.request.quantities
    quantities = {name: job.offered[name] for name in (*asked, *job.offered)}
    for name in asked:
        add(name, quantities[name].unit, quantities[name].meaning, "quantity", **_peak_attrs(quantities[name]))
    for name in asked:
        for varied in job.gradients:
            add(varied.output(name), **_gradient_attrs(job, name, varied))
    for name, quantity in quantities.items():
        if name not in asked:
            add(name, quantity.unit, quantity.meaning, "monitor", **_peak_attrs(quantity))
        add(f"{name}_time", "s", f"Time of the peak of {name}", "time")
        add(f"{name}_error", quantity.unit, f"Change in {name} on a finer rerun", "error")
    meanings = {
        "flag_values": np.array(list(Status), np.int8),
        "flag_meanings": " ".join(s.name.lower() for s in Status),
    }
    variables["status"] = (
        dims,
        solved.outputs["status"],
        {"long_name": "0, or why the case failed", "role": "status", **meanings},
    )

    other_dims = tuple(name for name in dims if name not in SPEEDS)
    for name, (unit, meaning) in CHARACTERISTICS.items():
        if name in solved.characteristics and np.isfinite(solved.characteristics[name]).any():
            values = solved.characteristics[name].reshape([len(axis) for axis in job.axes if axis.name in other_dims])
            variables[name] = (other_dims, values, {"units": unit, "long_name": meaning, "role": "fact"})

    coords: dict[str, Any] = {}
    for axis in job.axes:
        drawn = {} if axis.sampling is None else {"long_name": "Number of the sample", **axis.sampling.attrs()}
        coords[axis.name] = (axis.name, axis.labels, drawn or {"long_name": "Row of the table"})
        for name, column in axis.columns.items():
            declared = job.declared[name]
            attrs = {"long_name": declared.meaning} | ({"units": declared.unit} if declared.unit else {})
            coords[name] = (axis.name, labels_of(declared, column), attrs)
    coords["at"] = ("at", job.at, AT_ATTRS)
    if job.times is not None:
        coords["time"] = ("time", job.times, {"units": "s", "long_name": "Time after the first axle enters"})
        for name in job.histories:
            *_, (dim, size) = variables[name].sizes.items()
            coords.setdefault(dim, (dim, 1 + np.arange(size)))
    for axis in job.axes:
        taken = {*coords, *variables, *job.declared, *job.offered, *_names_added_later(job, axis.label_columns)}
        coords |= label_coordinates(axis.name, axis.label_columns, taken)
    attrs = provenance(job.bridge, job.traffic, leave_out=set(job.swept))
    return at_plan_points(xr.Dataset(variables, coords, attrs), job.plan)


def _histories(job: Job, solved: Solved) -> dict[str, xr.Variable]:
    """One that stays on disk names its file in its encoding, as xarray's own readers do."""
    gradients = {
        varied.output(name): _gradient_attrs(job, name, varied)
        for name in job.request.quantities
        for varied in job.gradients
    }
    variables = {}
    for output, name in job.histories.items():
        file, quantity = solved.files.get(output), job.offered[name]
        values = solved.outputs[output] if file is None else np.load(file, mmap_mode="r")
        own_dims = history_axes(name, quantity, name in job.bridge.quantities, values.shape[-1])
        variables[output] = xr.Variable(
            (*(axis.name for axis in job.axes), *own_dims),
            values if len(own_dims) == 2 else values[..., 0],
            gradients.get(output) or history_attrs(quantity) | {"role": "history"},
            None if file is None else {"source": str(file)},
        )
    return variables


def _gradient_attrs(job: Job, name: str, varied: GradientParameter) -> dict[str, str]:
    return {
        "units": _quotient(job.offered[name].unit, job.declared[varied.parameter].unit),
        "long_name": f"Derivative of {name} with respect to {varied.name}",
        "role": "gradient",
        "quantity": name,
        "parameter": varied.name,
    }


def _names_added_later(job: Job, names: Collection[str]) -> list[str]:
    """Those of the names that the points in plan, or the statistics of the samples, may take."""
    patterns = [] if job.plan is None else list(job.plan.axes)
    if any(axis.sampling for axis in job.axes):
        patterns += ["percentile", "parameter", "failed", "worst_*", *(f"{name}_*" for name in job.request.quantities)]
    return [name for pattern in patterns for name in fnmatch.filter(names, pattern)]


def label_coordinates(dim: str, labels: dict[str, Label], taken: Collection[str]) -> dict[str, Any]:
    """A table's columns of labels as coordinates along `dim`. One whose name is `taken` gets a prefix."""
    coords = {}
    for name, label in labels.items():
        attrs = {"long_name": label.heading, "role": "label"} | ({"units": label.unit} if label.unit else {})
        key = name
        while key in taken or (key != name and key in labels):
            key = f"label_{key}"
        coords[key] = (dim, label.values, attrs)
    return coords


def provenance(*models: Model, leave_out: set[str] | None = None) -> dict[str, Any]:
    """Attributes that say what made a dataset."""
    values = {name: getattr(model, name) for model in models for name in model.given(*model.parameters)}
    plain = {name: v.name if isinstance(v, Record) else np.asarray(v).tolist() for name, v in values.items()}
    fixed = json.dumps({name: value for name, value in plain.items() if name not in (leave_out or ())})
    kinds = dict(zip(("bridge", "traffic"), (model.kind for model in models), strict=False))
    return {"jaxbridge_version": __version__, "format_version": FORMAT_VERSION, **kinds, "parameters": fixed}


def stamped(data: xr.Dataset, at: np.ndarray | None, *models: Model) -> xr.Dataset:
    """A history or the modes of one case, with their provenance and their positions."""
    data = data.assign_attrs(provenance(*models))
    return data.assign_coords(at=("at", at, AT_ATTRS)) if "at" in data.dims else data


def _peak_attrs(quantity: Any) -> dict[str, Any]:
    return {"worst": "least" if quantity.least else "largest", "positional": int(quantity.positional)}


def _quotient(top: str, bottom: str) -> str:
    if not bottom:  # A user's parameter may have no stated unit.
        return ""
    if bottom in ("1", top):
        return top if bottom == "1" else "1"
    return "/".join(f"({unit})" if set(unit) & set("*/") else unit for unit in (top, bottom))


def with_role(results: xr.Dataset, *roles: str) -> list[str]:
    return [str(name) for name in results.data_vars if results.variables[name].attrs.get("role") in roles]


def describe(results: xr.Dataset | xr.DataArray, index: dict[Any, int]) -> str:
    """A case in words, from its index along each dimension."""
    parts = []
    for dim, i in index.items():
        if dim == "at" and (names := plan_coordinates(results)):
            parts += [f"{name} = {results[name].values[i].round(3):.10g} m" for name in names]
            continue
        label, unit = results[dim].values[i], results[dim].attrs.get("units", "1")
        label, unit = as_shown(label, unit) if isinstance(label, float) else (label, unit)
        text = f"{label:.6g}" if isinstance(label, float) else str(label)
        parts.append(f"{dim} = {text}" + (f" {unit}" if unit != "1" else ""))
    return ", ".join(parts) or "the only case"


def worst_case(values: xr.DataArray) -> dict[Any, int]:
    """The index of a quantity's worst value among the cases that have one."""
    return first_where(values == (values.min() if values.attrs["worst"] == "least" else values.max()))


def first_where(mask: xr.DataArray) -> dict[Any, int]:
    return _index(mask.dims, mask.shape, np.argmax(mask.values))


def _index(dims: Sequence[Any], shape: tuple[int, ...], flat: Any) -> dict[Any, int]:
    return dict(zip(dims, map(int, np.unravel_index(flat, shape)), strict=True))


def failures(results: xr.Dataset) -> list[str]:
    """A sentence for each way in which cases failed."""
    found, statuses = [], results.variables["status"]
    for status, cause in CAUSES.items():
        if count := np.count_nonzero(failed := statuses.values == status):
            where = describe(results, _index(statuses.dims, statuses.shape, np.argmax(failed)))
            found.append(f"{count:,} of {failed.size:,} cases failed and are NaN: {cause}. The first is {where}.")
    return found


def _doubts_of_deflection(job: Job, results: xr.Dataset) -> dict[str, str]:
    """Look at the case that deflects most, and at the one that deflects most for its span."""
    variable = results.variables["displacement"]
    dims, deflection = variable.dims[:-1], np.fmax.reduce(variable.values, axis=-1, initial=0)
    measures = [deflection]
    if "span" in job.swept and (span := results.variables["span"]).dtype.kind == "f":
        measures.append((xr.Variable(dims, deflection) / span).values)
    sentences = []
    for flat in (int(np.argmax(measure)) for measure in measures):
        where = describe(results, _index(dims, job.shape, flat)) if dims else ""
        sentences.append(excessive_deflection(job.case(flat).bridge, float(deflection.flat[flat]), where))
    sentence = first(sentences)
    return {} if sentence is None else {"displacement": sentence}


def _doubts_of_frequency(job: Job, results: xr.Dataset) -> dict[str, str]:
    """Look at the cases with the lowest and the highest frequency, and at those that sag most and least for a span."""
    frequency, doubts = results.variables["first_frequency"], dict[str, str]()
    measures = [frequency.values]
    if "span" in job.swept and results.variables["span"].dtype.kind == "f":
        measures.append((frequency**2 * results.variables["span"]).values)
    for flat in dict.fromkeys(int(pick(each)) for each in measures for pick in (np.nanargmin, np.nanargmax)):
        index = _index(frequency.dims, frequency.shape, flat)
        case = job.case(int(np.ravel_multi_index([index.get(axis.name, 0) for axis in job.axes], job.shape)))
        where = describe(results, index) if index else ""
        doubts = doubts_of_frequency(case.bridge, float(frequency.values.flat[flat]), where) | doubts
    return doubts


def _unknown_errors(results: xr.Dataset) -> list[str]:
    """A sentence for each quantity that has a value somewhere, but no estimate of its error there."""
    sentences = []
    for error in with_role(results, "error"):
        unknown = results[error].isnull() & results[error.removesuffix("_error")].notnull()
        if unknown.any():
            sentences.append(
                f"{error} is NaN where the reruns with shorter steps did not converge, so the result there cannot be "
                f"trusted. The first is {describe(results, first_where(unknown))}. Leave out time_step, or shorten it."
            )
    return sentences


def warn_of_problems(job: Job, results: xr.Dataset) -> None:
    """The checks work on plain arrays until they find something, since xarray's arithmetic outlasts a small sweep."""
    doubts = _doubts_of_frequency(job, results) if "first_frequency" in results else {}
    if "displacement" in results and job.times is None:
        doubts |= _doubts_of_deflection(job, results)
    for key, sentence in doubts.items():
        warn_implausible(key, sentence)
    messages = failures(results)
    if "min_contact_force" in results and (results.variables["min_contact_force"].values < 0).any():
        lifting = results["min_contact_force"].isel(at=0) < 0
        messages.append(
            f"A wheel would lift off in {int(lifting.sum()):,} of {lifting.size:,} cases: the contact force falls to "
            f"{float(results['min_contact_force'].min()):.4g} N. Contact is modelled as bonded, so those results are "
            f"not physical. The first is {describe(results, first_where(lifting))}."
        )
    for name in [name for name in AMPLIFICATION if name in results and np.isnan(results.variables[name].values).any()]:
        if (undefined := results[name].isnull() & (results["status"] == Status.OK)).any():
            where = describe(results, first_where(undefined))
            messages.append(f"{name} is NaN where nothing deflects statically, as at a support: first for {where}.")
    messages += _unknown_errors(results)[:1]
    for message in messages:
        warnings.warn(message, StudyWarning, stacklevel=6)
