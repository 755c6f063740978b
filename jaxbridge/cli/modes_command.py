"""The `modes` command."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from jaxbridge.api.modes import modes as modes_of
from jaxbridge.bridges.base import Bridge, Guideway
from jaxbridge.cli.terminal import Exit, say
from jaxbridge.cli.variants import Variant, in_words, variants_of
from jaxbridge.core.parameters import Record
from jaxbridge.eurocode.analysis import plan_analysis
from jaxbridge.eurocode.situations import DesignSituation
from jaxbridge.study.check_study import check_inputs, is_check, situations_of
from jaxbridge.study.folder import prepare_folder, staged_outputs
from jaxbridge.study.study_file import axes_of, read_study
from jaxbridge.sweep.axes import Axis

if TYPE_CHECKING:
    import xarray

_MOST_MODES_SHOWN = 12


def modes(path: Path, out: Path) -> Exit:
    study = read_study(path)
    paths: tuple[Record, ...] = ()
    if is_check(study):
        situations = situations_of(study, check_inputs(study), [])
        paths = situations[0].rules.paths
        prepare_folder(out)
        variants = [Variant({"name": s.name} if len(situations) > 1 else {}, _as_checked(s)) for s in situations]
        say("Where the study leaves them out, the number of modes and the damping are those of the check.")
    else:
        axes = axes_of(study)
        undamped = _lacks_damping(study.bridge, axes)
        variants = list(variants_of(study.bridge, axes, {"damping_ratio": 0.0} if undamped else {}))
        if undamped:
            say("The study gives no damping_ratio, so it is taken as zero here. A run will need one.")
        prepare_folder(out)
    say(*variants[0].model.summary())
    found = [modes_of(each.model) for each in variants]
    from jaxbridge.plots.figures import plot
    from jaxbridge.study.writers import write_netcdf, write_rows, write_wide
    from jaxbridge.sweep.deck_variables import with_deck

    first, labels = with_deck(found[0], variants[0].model, [*paths, *_tracks(variants)]), variants[0].labels
    if labels:
        which = labels["name"] if is_check(study) else in_words(labels, study.bridge)
        say(f"modes.csv lists all {len(variants):,} bridges. The shapes, and these, are for {which}:")
    say(*(_in_words(first.isel(mode=k)) for k in range(min(first.sizes["mode"], _MOST_MODES_SHOWN))))
    units = {name: f" [{each.unit}]" * bool(each.unit) for name, each in study.bridge.parameters.items()}
    header = [*(name + units.get(name, "") for name in labels), "mode", "frequency [Hz]", "modal_damping_ratio [1]"]
    columns = ["mode", "frequency", "damping_ratio"]
    if any("dashpot_damping_ratio" in each for each in found):
        header.append("dashpot_damping_ratio [1]")
        columns.append("dashpot_damping_ratio")
    rows = (
        [*variant.labels.values(), *row]
        for variant, each in zip(variants, found, strict=True)
        for row in zip(*(each.get(name, 0 * each["frequency"]).values.tolist() for name in columns), strict=True)
    )
    with staged_outputs(out, "modes") as folder:
        write_rows(folder / "modes.csv", header, rows)
        write_wide(folder / "shapes.csv", first, "x")
        write_netcdf(folder / "modes.nc", first.assign_attrs(study=study.text))
        plot(first, folder)
    say(f"Results are in {out}")
    return Exit.OK


def _lacks_damping(bridge: Guideway, axes: tuple[Axis, ...]) -> bool:
    swept = {key for axis in axes for key in axis.columns}
    may_be_damped = swept & {"damping_ratio", "viscous_damping", "mode_table", "exports"}
    return isinstance(bridge, Bridge) and not may_be_damped and not bridge.has_own_damping()


def _in_words(mode: "xarray.Dataset") -> str:
    line = f"Mode {int(mode['mode'])}: {float(mode['frequency']):.5g} Hz"
    if "dashpot_damping_ratio" not in mode:
        return line
    whole, dashpots = (100 * float(mode[name]) for name in ("damping_ratio", "dashpot_damping_ratio"))
    return f"{line}, damping {whole:.2f} %, of which {dashpots:.2f} % from the dashpots"


def _tracks(variants: list[Variant]) -> list[Any]:
    """The paths over the first variant's deck, if that is exported."""
    exports = getattr(variants[0].model, "exports", None)
    return [each.model.path for each in variants if exports is not None and each.model.exports is exports]


def _as_checked(situation: DesignSituation) -> Any:
    """The bridge with the code's damping and, unless it states their number, the code's modes."""
    bridge = plan_analysis(dataclasses.replace(situation, own_modes=None)).job.bridge
    if getattr(bridge, "exports", None) is not None:
        bridge = bridge.unchecked(output_path=cast(Any, situation.job.bridge).output_path)
    return bridge if situation.own_modes is None else bridge.unchecked(modes=situation.own_modes)
