"""The `history` command."""

import dataclasses
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxbridge.api.history import history_of_job
from jaxbridge.api.modes import receptance as receptance_of
from jaxbridge.cli.terminal import Exit, say
from jaxbridge.core.errors import InputError, suggest
from jaxbridge.core.parameters import Parameter
from jaxbridge.core.quantities import AMPLIFICATION, MOTION
from jaxbridge.core.request import Case, Solver
from jaxbridge.core.units import with_unit
from jaxbridge.eurocode.analysis import Analysis, plan_analysis
from jaxbridge.eurocode.check import worst_acceleration
from jaxbridge.eurocode.services import speed_range
from jaxbridge.eurocode.situations import DesignSituation
from jaxbridge.study.check_study import check_inputs, is_check, situations_of
from jaxbridge.study.folder import prepare_folder, staged_outputs
from jaxbridge.study.study_file import Study, job_of, read_study, section
from jaxbridge.sweep.axes import SPEEDS, Axis, as_column, labels_of
from jaxbridge.sweep.job import Job, is_in_plan, names_in, positions
from jaxbridge.sweep.progress import progress_bar
from jaxbridge.sweep.run import run_job
from jaxbridge.sweep.sampling import SAMPLE
from jaxbridge.sweep.workers import start_workers
from jaxbridge.track.model import Track

if TYPE_CHECKING:
    import xarray

_POSITIONS_SEARCHED = 41
# For envelopes: the intervals along the deck, and the fewest in a span.
_DECK_INTERVALS, _SPAN_INTERVALS = 40, 12


class _Chosen(NamedTuple):
    case: Case
    quantities: tuple[str, ...]
    description: str


def history(path: Path, out: Path, choices: list[str], envelopes: bool = False, animate: bool = False) -> Exit:
    study = read_study(path)
    if (envelopes or animate) and isinstance(study.bridge, Track):
        raise InputError("--animate" if animate else "--envelopes", "an endless track has no deck", "Leave it out")
    case, asked, description = (_of_check if is_check(study) else _of_sweep)(study, choices, out)
    bridge, quantities = case.bridge, tuple(dict.fromkeys((*MOTION, *asked)))
    data = _history(case, quantities, study.solver).assign_attrs(case=description)
    along = _along_deck(case, asked, study.solver).assign_attrs(case=description) if envelopes or animate else None
    from jaxbridge.plots.figures import plot
    from jaxbridge.study.writers import write_netcdf, write_wide

    if description:
        say(f"Case: {description}")
    for name in [name for name in quantities if name in data and data[name].notnull().any()]:
        peak = abs(data[name] + (name == "impact_factor")).max([dim for dim in data[name].dims if dim != "time"])
        size = float(peak.max()) - (name == "impact_factor")
        say(f"Peak {name}: {with_unit(size, data[name].attrs['units'])} at {float(peak.idxmax()):.4g} s")
    with staged_outputs(out, "history") as folder:
        write_wide(folder / "history.csv", data, "time")
        write_netcdf(folder / "history.nc", data.assign_attrs(study=study.text))
        plot(data, folder)
        if isinstance(bridge, Track):
            _write_spectra(folder, bridge, data, case.at)
        if along is not None:
            _write_along_deck(folder, along, animate)
    if along is None and not isinstance(bridge, Track):
        say("For the whole deck, add --envelopes or --animate.")
    say(f"Results are in {out}")
    failed = any(each.attrs.get("status") for each in (data, along) if each is not None)
    return Exit.FAILED if failed else Exit.OK


def _history(case: Case, quantities: Sequence[str], solver: Solver) -> "xarray.Dataset":
    job = Job.build(case.bridge, case.traffic, quantities=quantities, at=case.at, solver=solver)
    return history_of_job(dataclasses.replace(job, backward=None if case.backward is None else bool(case.backward)))


def _along_deck(case: Case, asked: tuple[str, ...], solver: Solver) -> "xarray.Dataset":
    """The crossing, read along the path of the loads and on each support."""
    bridge = case.bridge.unchecked(**dict.fromkeys(case.bridge.parameters.keys() & {"output_path", "output_shapes"}))
    ends = np.unique([0, *bridge.supports(), 1])
    counts = np.maximum(2 * np.ceil(np.diff(ends) * _DECK_INTERVALS / 2), _SPAN_INTERVALS).astype(int)
    at = np.interp(np.arange(counts.sum() + 1), np.cumsum([0, *counts]), ends)
    offered = [name for name, each in bridge.offered().items() if each.positional and name not in AMPLIFICATION]
    wanted = ("displacement", "acceleration", "bending_moment", "shear_force", *asked)
    return _history(case._replace(bridge=bridge, at=at), [name for name in offered if name in wanted], solver)


def _write_along_deck(folder: Path, data: "xarray.Dataset", animate: bool) -> None:
    from jaxbridge.plots import animation, figures, history_plots
    from jaxbridge.study.writers import write_wide

    envelopes = history_plots.envelopes(data)
    write_wide(folder / "envelopes.csv", envelopes, "at")
    figures.draw(lambda: {"envelopes": history_plots.envelopes_figure(data)}, folder)
    if animate and not data.attrs["status"]:
        animation.animate(data, folder / "crossing.gif")


def _write_spectra(folder: Path, track: Track, data: "xarray.Dataset", at: np.ndarray) -> None:
    from jaxbridge.plots.figures import plot
    from jaxbridge.study.writers import write_wide

    write_wide(folder / "spectrum.csv", data, "frequency")
    receptance = receptance_of(track, np.linspace(0, track.max_frequency, 501)[1:], at=at)
    parts = {"receptance_real": receptance.real, "receptance_imaginary": receptance.imag}
    write_wide(folder / "receptance.csv", type(data)(parts), "frequency")
    plot(receptance, folder)


def _of_peaks(job: Job) -> Job:
    """The worst case of a data set of histories is found from those of its quantities that have peaks."""
    if job.times is None:
        return job
    offered = job.bridge.quantities | job.case(0).traffic.offered()
    quantities = tuple(name for name in job.request.quantities if name in offered) or ("displacement",)
    return dataclasses.replace(job, times=None, request=dataclasses.replace(job.request, quantities=quantities))


def _of_sweep(study: Study, choices: list[str], out: Path) -> _Chosen:
    """The case of the sweep with the worst value of its first quantity."""
    job = _of_peaks(job_of(study))
    axes = _narrowed(job.axes, job.declared, choices, study.path.parent)
    if any(axis.name in SPEEDS for axis in axes):
        job = dataclasses.replace(job, traffic=job.traffic.unchecked(**dict.fromkeys(SPEEDS)))
    job = dataclasses.replace(job, axes=axes).checked()
    prepare_folder(out)
    index = dict.fromkeys((axis.name for axis in job.axes), 0)
    over_area = job.plan is not None and bool(job.plan.area)
    if job.size > 1 or over_area:
        with start_workers() as workers:
            results = run_job(job, workers, progress=True)
        from jaxbridge.sweep.results import worst_case

        index = worst_case(results[job.request.quantities[0]])
    if job.size > 1:
        say(f"Of {job.size:,} cases, this is the one with the worst {job.request.quantities[0]}. --case picks another.")
    case = job.case(int(np.ravel_multi_index([index[axis.name] for axis in job.axes], job.shape)))
    if job.plan is not None:
        case = _in_plan(case, job.plan.points[[index["at"]]] if over_area else job.plan.points)
    from jaxbridge.plots.style import value_in_words

    units = {name: each.unit for name, each in job.declared.items()}
    parts = [value_in_words(a.name, a.labels[index[a.name]], units.get(a.name, "")) for a in job.axes]
    return _Chosen(case, job.request.quantities, ", ".join(parts))


def _in_plan(case: Case, points: np.ndarray) -> Case:
    if len(points) == 1:
        say(f"It is read at ({points[0, 0]:.6g}, {points[0, 1]:.6g}) m in plan.")
    return case._replace(bridge=case.bridge.unchecked(output_path=None), at=points)


class _Crossing(NamedTuple):
    """One crossing of a check, with the peak acceleration that it gives at the fraction `at` of the deck."""

    acceleration: float
    analysis: Analysis
    direction: int
    train: int
    speed: float
    at: float


def _of_check(study: Study, choices: list[str], out: Path) -> _Chosen:
    """The crossing that governs the check, or the worst one at a chosen speed."""
    inputs, output = check_inputs(study), section(study, "output")
    declared = study.bridge.parameters | inputs.traffic.parameters | inputs.rules.parameters
    declared.pop("speed_parameter")
    axes = _narrowed(inputs.axes, declared, choices, study.path.parent)
    speed = next((float(axis.labels[0]) for axis in axes if axis.name == "speed"), None)
    situations = situations_of(study, inputs._replace(axes=tuple(a for a in axes if a.name != "speed")), [])
    quantities = names_in("quantities", output.get("quantities", "acceleration"))
    at = output.get("at") if is_in_plan(output.get("at")) else positions(output["at"]) if "at" in output else None
    prepare_folder(out)

    worst = _governing(situations) if speed is None else _worst_at(situations, speed)
    direction = worst.analysis.directions[worst.direction]
    say(f"This is the check's worst crossing{' at this speed' * (speed is not None)}. --case picks another.")
    if (factor := float(worst.analysis.defect_factor(worst.speed))) != 1:
        say(f"The check multiplies the acceleration by {factor:.3f} for track defects. The history does not.")
    case = direction.job.case(worst.train).with_values({"speed": worst.speed})
    mass, track = worst.analysis.situation.mass_case, worst.analysis.situation.track_name
    which = (f", track {track}" if track else "") + (f", {mass} mass" if mass else "")
    description = (
        f"{worst.analysis.situation.name}{which}, {direction.trains[worst.train]}, "
        f"{direction.name}, speed = {worst.speed:.6g} m/s ({3.6 * worst.speed:.0f} km/h)"
    )
    plan, own = worst.analysis.job.plan, getattr(worst.analysis.situation.job.bridge, "output_path", None)
    if isinstance(at, list):
        case = case._replace(bridge=case.bridge.unchecked(output_path=None), at=at)
    elif isinstance(at, np.ndarray):
        case = case._replace(bridge=case.bridge if plan is None else case.bridge.unchecked(output_path=own), at=at)
    else:
        case = case._replace(at=np.array([worst.at])) if plan is None else _in_plan(case, plan.point_at(worst.at)[None])
    return _Chosen(case, quantities, description)


def _governing(situations: list[DesignSituation]) -> _Crossing:
    assessment = worst_acceleration(situations, progress_bar)
    verdict, (direction, train) = assessment.verdict(), assessment.rows[assessment.governing[0]]
    index = [each.name for each in assessment.analysis.directions].index(direction.name)
    at = float(assessment.envelope.at[assessment.governing])
    return _Crossing(verdict["acceleration"], assessment.analysis, index, train, verdict["speed"], at)


def _worst_at(situations: list[DesignSituation], speed: float) -> _Crossing:
    """The crossing at this speed that comes nearest to its bridge's limit."""
    crossings = []
    with start_workers(fixed_width=True) as workers, progress_bar("Bridges", len(situations)) as advance:
        for analysis in [analysis for each in situations for analysis in _running_at(each, speed)]:
            at = np.linspace(*analysis.bridge.readable_part(), _POSITIONS_SEARCHED)
            at = at if analysis.job.plan is None else analysis.job.at
            for index, direction in enumerate(analysis.directions):
                job = dataclasses.replace(direction.job, traffic=direction.job.traffic.unchecked(speed=speed), at=at)
                peaks = run_job(job, workers)["acceleration"].fillna(np.inf).values.reshape(job.size, len(at))
                train, point = np.unravel_index(peaks.argmax(), peaks.shape)
                peak = float(peaks.max() * analysis.defect_factor(speed))
                crossings.append(_Crossing(peak, analysis, index, int(train), speed, float(at[point])))
            advance(int(analysis.situation.mass_case != "least" and analysis.situation.track == 0))
    return max(crossings, key=lambda each: each.acceleration / each.analysis.situation.rules.limit)


def _running_at(situation: DesignSituation, speed: float) -> list[Analysis]:
    """Each case, with the trains that the check runs so fast; or with all that it runs, if none goes so fast."""
    services = [each for each in situation.services if not each.fatigue_only]
    fast = [each for each in services if speed <= speed_range(each, situation.rules)[1] * (1 + 1e-6)]
    return [plan_analysis(case).with_trains([each.name for each in fast or services]) for case in situation.cases()]


def _narrowed(
    sweep: tuple[Axis, ...], declared: dict[str, Parameter], choices: list[str], folder: Path
) -> tuple[Axis, ...]:
    """The axes with each NAME=VALUE as an axis of one entry."""
    axes = {axis.name: axis for axis in sweep}
    for choice in choices:
        name, _, text = (part.strip() for part in choice.partition("="))
        if (key := "row" if name == "name" else name) in axes.keys() & {"row", SAMPLE}:
            names = [str(label) for label in axes[key].labels]
            if text not in names:
                cause = f"the {'table' if key == 'row' else 'sweep'} has no {key} '{text}'"
                raise InputError("--case", cause, suggest(text, names[:50]))
            axes[key] = axes[key].take([names.index(text)])
            continue
        if name not in declared or not text:
            raise InputError(
                "--case", f"'{choice}' is not NAME=VALUE for a parameter", suggest(name, [*axes] or declared)
            )
        column = as_column([declared[name].convert(_typed(text), folder)])
        if name in SPEEDS:
            axes = {key: axis for key, axis in axes.items() if key not in SPEEDS}
        for key, axis in axes.items():
            axes[key] = dataclasses.replace(axis, columns={k: v for k, v in axis.columns.items() if k != name})
        axes[name] = Axis(name, labels_of(declared[name], column), {name: column})
    return tuple(axes.values())


def _typed(text: str) -> Any:
    """The value as a study file would read it, or else the text itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except ValueError:
        return text
