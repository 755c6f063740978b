"""The `check` command."""

import functools
import sys
from pathlib import Path

from jaxbridge.backend.devices import check_device
from jaxbridge.cli.terminal import Exit, say
from jaxbridge.core.recorded_warnings import recorded_warnings
from jaxbridge.eurocode.check import CheckResults, assess_all, seek_remedies
from jaxbridge.eurocode.criteria.criterion import PASS
from jaxbridge.eurocode.saved_envelopes import SavedEnvelopes
from jaxbridge.eurocode.situations import Refusal
from jaxbridge.eurocode.verification import NOT_COMPUTED
from jaxbridge.report.check_settings import ReportSettings, report_settings
from jaxbridge.report.check_summary import counted_warnings, summarise_check, summarise_remedies
from jaxbridge.study.check_study import check_inputs, situations_of
from jaxbridge.study.folder import prepare_folder, staged_outputs
from jaxbridge.study.study_file import read_study, section
from jaxbridge.sweep.progress import progress_bar


def check(path: Path, out: Path, device: str) -> Exit:
    study_warnings: list[str] = []
    refused: list[Refusal] = []
    with recorded_warnings(study_warnings):
        study = read_study(path)
        inputs = check_inputs(study)
    situations = situations_of(study, inputs, study_warnings, refused)
    names = [each.name for each in situations] + [each.name for each in refused]
    settings = report_settings(section(study, "report"), names)
    check_device(device)
    if len(situations) == 1:
        say(*situations[0].job.bridge.summary())
    saved = SavedEnvelopes(prepare_folder(out) / "envelopes")
    tell = functools.partial(_say_refused, study=path)
    tell(refused)
    results = assess_all(situations, study_warnings, device, settings.any_figures, refused, saved, progress_bar, tell)
    if saved.resumed:
        say(f"Carried on from an earlier run, which had finished {len(saved.resumed):,} envelopes of acceleration.")
    plots: dict[str, dict[str, str]] = {}
    _write(results, study.text, settings, plots, out)
    say(*summarise_check(results))
    if results.awaiting_remedies:
        say(f"The report is written, as {out / 'report.html'}. The remedies will be added to it.")
        results = seek_remedies(results, device, saved, progress_bar)
        _write(results, study.text, settings, plots, out)
        say(*summarise_remedies(results))
    # After a bad bridge has been corrected, the others need not be run again.
    if not results.refused:
        saved.discard()

    verdicts, warned = [each.verdict for each in results.ranked], len(results.warnings())
    caveat = f", with {counted_warnings(warned)} to read" if warned else ""
    total = len(verdicts) + len(results.refused)
    say(f"{verdicts.count(PASS)} of {total} pass{caveat}. The report is {out / 'report.html'}")
    if results.refused:
        return Exit.BAD_INPUT
    return Exit.FAILED if NOT_COMPUTED in verdicts else Exit.OK if set(verdicts) == {PASS} else Exit.LIMITS_NOT_MET


def _say_refused(refused: list[Refusal], study: Path) -> None:
    for each in refused:
        each.error.name_file(study)
        say(*(f"error: {line}" for line in each.named_error().lines()), file=sys.stderr)
    if refused:
        say("The other bridges are checked all the same.", file=sys.stderr)


def _write(
    results: CheckResults, study: str, settings: ReportSettings, plots: dict[str, dict[str, str]], out: Path
) -> None:
    from jaxbridge.report.check_page import render
    from jaxbridge.report.check_workbook import workbook
    from jaxbridge.report.route_figure import route_png
    from jaxbridge.report.route_tables import route_rows
    from jaxbridge.study.writers import write_json, write_long, write_rows

    page, table, rows = render(results, study, settings, plots), results.dataset(), results.all_rows()
    labels = [str(key) for key in table.coords if key != "name"]
    rows = [row | {key: str(table[key].values[i]) for key in labels} for i, row in enumerate(rows)]
    with staged_outputs(out, "check") as folder:
        (folder / "report.html").write_text(page, encoding="utf-8")
        (folder / "check.xlsx").write_bytes(workbook(results, settings))
        write_long(folder / "check.csv", table, ["name"], ["name", *labels, *map(str, table.data_vars)])
        write_json(folder / "check.json", {"bridges": rows} | table.attrs | {"warning_messages": results.warnings()})
        write_rows(folder / "route.csv", *route_rows(results))
        if settings.any_figures:
            (folder / "route.png").write_bytes(route_png(results))
