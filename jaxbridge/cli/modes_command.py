"""The `modes` command."""

import dataclasses
from pathlib import Path
from typing import Any, cast

from jaxbridge.api.modes import modes as modes_of
from jaxbridge.cli.terminal import Exit, say
from jaxbridge.cli.variants import Variant, in_words, variants_of
from jaxbridge.eurocode.analysis import plan_analysis
from jaxbridge.eurocode.situations import DesignSituation
from jaxbridge.study.check_study import check_inputs, is_check, situations_of
from jaxbridge.study.folder import prepare_folder, staged_outputs
from jaxbridge.study.study_file import axes_of, read_study

_MOST_MODES_SHOWN = 12


def modes(path: Path, out: Path) -> Exit:
    study = read_study(path)
    if is_check(study):
        situations = situations_of(study, check_inputs(study), [])
        prepare_folder(out)
        variants = [Variant({"name": s.name} if len(situations) > 1 else {}, _as_checked(s)) for s in situations]
        say("Where the study leaves them out, the number of modes and the damping are those of the check.")
    else:
        variants = list(variants_of(study.bridge, axes_of(study), {}))
        prepare_folder(out)
    say(*variants[0].model.summary())
    found = [modes_of(each.model) for each in variants]
    from jaxbridge.plots.figures import plot
    from jaxbridge.study.writers import write_netcdf, write_rows, write_wide
    from jaxbridge.sweep.deck_variables import with_deck

    first, labels = with_deck(found[0], variants[0].model, _tracks(variants)), variants[0].labels
    if labels:
        which = labels["name"] if is_check(study) else in_words(labels, study.bridge)
        say(f"modes.csv lists all {len(variants):,} bridges. The shapes, and these, are for {which}:")
    say(*(f"Mode {k + 1}: {value:.5g} Hz" for k, value in enumerate(first["frequency"].values[:_MOST_MODES_SHOWN])))
    units = {name: f" [{each.unit}]" * bool(each.unit) for name, each in study.bridge.parameters.items()}
    header = [*(name + units.get(name, "") for name in labels), "mode", "frequency [Hz]", "modal_damping_ratio [1]"]
    rows = (
        [*variant.labels.values(), *row]
        for variant, each in zip(variants, found, strict=True)
        for row in zip(*(each[name].values.tolist() for name in ("mode", "frequency", "damping_ratio")), strict=True)
    )
    with staged_outputs(out, "modes") as folder:
        write_rows(folder / "modes.csv", header, rows)
        write_wide(folder / "shapes.csv", first, "x")
        write_netcdf(folder / "modes.nc", first.assign_attrs(study=study.text))
        plot(first, folder)
    say(f"Results are in {out}")
    return Exit.OK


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
