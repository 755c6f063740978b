"""The `signature` command."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxbridge.api.modes import modes
from jaxbridge.bridges.base import Bridge
from jaxbridge.cli.terminal import Exit, say
from jaxbridge.cli.variants import in_words, variants_of
from jaxbridge.core.errors import InputError
from jaxbridge.eurocode.analysis import plan_analysis
from jaxbridge.eurocode.services import speed_range
from jaxbridge.eurocode.situations import DesignSituation
from jaxbridge.study.check_study import check_inputs, is_check, situations_of
from jaxbridge.study.folder import prepare_folder, staged_outputs
from jaxbridge.study.study_file import Study, axes_of, read_study, section
from jaxbridge.traffic.base import Traffic
from jaxbridge.traffic.signature import Estimate, Exceedance, SimpleSpan, estimate, exceedances, hslm_envelope
from jaxbridge.traffic.trains import HSLM_A, is_hslm

if TYPE_CHECKING:
    import xarray

# A signature does not depend on the speed, but traffic is not complete without one.
_ANY_SPEED = {"speed": 50.0, "speed_parameter": None}
# The estimates are made at so many speeds, and in m/s over this range if the study has none.
_SPEEDS, _USUAL_SPEEDS = 400, (40.0, 120.0)
_MOST_BRIDGES_OF_SWEEP, _MOST_LINES_SHOWN, _MOST_RANGES_SHOWN = 20, 20, 4


class _Train(NamedTuple):
    name: str
    traffic: Traffic


def signature(path: Path, out: Path) -> Exit:
    study = read_study(path)
    situations = situations_of(study, check_inputs(study), []) if is_check(study) else []
    trains = _trains_of_check(situations) if situations else _trains_of_sweep(study)
    prepare_folder(out)
    import xarray

    from jaxbridge.plots.figures import draw
    from jaxbridge.plots.signature_plots import coverage_figure, estimates_figure
    from jaxbridge.study.writers import write_long, write_rows
    from jaxbridge.traffic.signature import signature

    names = xarray.DataArray([each.name for each in trains], dims="train", name="train")
    signatures, envelope = xarray.concat([signature(each.traffic) for each in trains], names), hslm_envelope()
    real = [each.name for each in trains if not is_hslm(each.name.partition(" on ")[0])]
    above = {name: exceedances(signatures.sel(train=name), envelope) for name in real}
    estimates = list(_estimates_of_check(situations) if situations else _estimates_of_sweep(study, trains))
    say(
        *itertools.starmap(_coverage_in_words, list(above.items())[:_MOST_LINES_SHOWN]), *_estimates_in_words(estimates)
    )

    # Beside other trains, the envelope stands for the ten of HSLM-A.
    drawn = signatures.sel(train=[each.name for each in trains if not (real and each.name in HSLM_A)])
    with staged_outputs(out, "signature") as folder:
        dims, table = ["train", "wavelength"], signatures.to_dataset().assign(hslm_envelope=envelope)
        write_long(folder / "signature.csv", table, dims, [*dims, "signature", "hslm_envelope"])
        header = ["train", "from_wavelength [m]", "to_wavelength [m]", "largest_ratio [1]", "at_wavelength [m]"]
        write_rows(folder / "exceedances.csv", header, ([name, *each] for name in real for each in above[name]))
        draw(lambda: {"signature": coverage_figure(drawn, envelope)}, folder)
        if estimates:
            header = ["bridge", "train", "speed [m/s]", "lir [m/s^2]", "der [m/s^2]"]
            rows = ([*each[:2], *row] for each in estimates for row in np.column_stack(each[2:]).tolist())
            write_rows(folder / "estimates.csv", header, rows)
            draw(lambda: {"estimates": estimates_figure(estimates)}, folder)
    say(f"Results are in {out}")
    return Exit.OK


def _trains_of_sweep(study: Study) -> list[_Train]:
    section(study, "traffic", needed_by="signature")
    found = []
    for labels, traffic in variants_of(study.traffic, axes_of(study), _ANY_SPEED):
        train = traffic.value_of("train")
        name = str(labels["train"]) if list(labels) == ["train"] else in_words(labels, traffic)
        found.append(_Train(name or (traffic.kind if train is None else train.name), traffic))
    return found


def _trains_of_check(situations: list[DesignSituation]) -> list[_Train]:
    """Each different train once. Where two of one name differ, as HSLM-B does, the later is named after its bridge."""
    trains: dict[tuple[str, str, float], _Train] = {}
    for situation in situations:
        for index, service in enumerate(situation.services):
            traffic = situation.job.case(index).traffic
            taken = any(service.name == each.name for each in trains.values())
            name = f"{service.name} on {situation.name}" if taken else service.name
            identity = (service.name, repr(traffic.unchecked(speed=None)), traffic.convoy_length())
            trains.setdefault(identity, _Train(name, traffic))
    return list(trains.values())


def _is_simple_span(bridge: Any) -> bool:
    layout = bridge.layout() if isinstance(bridge, Bridge) else None
    if layout is None or np.any(layout.overhangs) or bridge.value_of("bearing_stiffness") is not None:
        return False
    return bool(layout.line_beam) and np.size(layout.spans) == 1


def _simple_span(name: str, shapes: "xarray.Dataset") -> SimpleSpan:
    """A half sine that is normalised to the mass has the height √(2/mL)."""
    first, length = shapes.isel(mode=0), shapes.attrs["longest_span"]
    mass = 2 / (length * float(abs(first["displacement"]).max()) ** 2)
    return SimpleSpan(name, length, mass, float(first["frequency"]), float(first["damping_ratio"]))


def _estimates_of_check(situations: list[DesignSituation]) -> Iterator[Estimate]:
    for situation in [each for each in situations if _is_simple_span(each.bridge)]:
        span = _simple_span(situation.name, modes(plan_analysis(situation).bridge.bare()))
        for index, service in enumerate(situation.services):
            if not service.fatigue_only:
                speeds = np.geomspace(*speed_range(service, situation.rules), _SPEEDS)
                yield estimate(span, service.name, situation.job.case(index).traffic, speeds)


def _estimates_of_sweep(study: Study, trains: list[_Train]) -> Iterator[Estimate]:
    axes = axes_of(study)
    stated = next((axis.columns["speed"] for axis in axes if "speed" in axis.columns), study.traffic.speed)
    low, high = _USUAL_SPEEDS if stated is None else (np.min(stated), np.max(stated))
    speeds = np.geomspace(low, high, _SPEEDS if high > low else 1)
    try:
        bridges = list(itertools.islice(variants_of(study.bridge, axes, {}), _MOST_BRIDGES_OF_SWEEP + 1))
    except InputError as error:
        # The signatures need no bridge, so a study may leave it incomplete.
        say(f"There are no estimates for the bridge: {error}")
        return
    if len(bridges) > _MOST_BRIDGES_OF_SWEEP:
        say(f"The estimates are for the first {_MOST_BRIDGES_OF_SWEEP} bridges of the sweep.")
    for labels, bridge in bridges[:_MOST_BRIDGES_OF_SWEEP]:
        if _is_simple_span(bridge):
            span = _simple_span(in_words(labels, bridge) or study.path.stem, modes(bridge.bare()))
            yield from (estimate(span, each.name, each.traffic, speeds) for each in trains)


def _prominence(found: Exceedance) -> float:
    """Short waves exceed by much, but in ranges so narrow that damping flattens them."""
    return (found.longest - found.shortest) * (found.ratio - 1)


def _coverage_in_words(train: str, above: list[Exceedance]) -> str:
    if not above:
        return f"{train} stays within the envelope of HSLM-A at every wavelength."
    worst = sorted(sorted(above, key=_prominence)[-_MOST_RANGES_SHOWN:])
    ranges = ", ".join(f"{e.shortest:.2f} to {e.longest:.2f} m (by {100 * (e.ratio - 1):.0f} %)" for e in worst)
    more = f", and in {len(above) - len(worst)} lesser ranges" if len(above) > len(worst) else ""
    return f"{train} exceeds the envelope of HSLM-A at wavelengths of {ranges}{more}."


def _estimates_in_words(estimates: list[Estimate]) -> list[str]:
    if not estimates:
        return ["The LIR and DER estimates are for simply supported beams, and the study has none."]
    worst: dict[str, Estimate] = {}
    for each in sorted(estimates, key=lambda each: -each.lir.max()):
        worst.setdefault(each.bridge, each)
    lines = [
        f"{each.bridge}: LIR gives up to {each.lir.max():.2f} m/s^2, under {each.train} at "
        f"{3.6 * each.speeds[each.lir.argmax()]:.0f} km/h. For that train, DER gives up to {each.der.max():.2f}."
        for each in list(worst.values())[:_MOST_LINES_SHOWN]
    ]
    return [*lines, "These estimates are for the first mode of each simple span. They verify nothing."]
