"""The check's summary as a workbook, in the units that engineers use."""

import io
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter

from jaxbridge._version import __version__
from jaxbridge.eurocode.check import BAD_INPUT, CheckResults
from jaxbridge.eurocode.criteria.criterion import FAIL, NOT_CHECKED, Criterion, title_of
from jaxbridge.eurocode.rules.settings import CRITERIA
from jaxbridge.eurocode.verification import Verification
from jaxbridge.report import check_tables
from jaxbridge.report.check_settings import ReportSettings
from jaxbridge.report.check_summary import left_out, may_reach
from jaxbridge.report.check_tables import Table
from jaxbridge.report.route_tables import coverage_table, route_of, speed_table
from jaxbridge.report.speeds import whole_kmh

_WIDEST_COLUMN = 70
# The heading of each further column of the summary, its key in check.csv, the factor from SI, and its decimals.
_SUMMARY = (
    ("Acceleration, m/s²", "acceleration", 1, 2),
    ("Limit, m/s²", "limit", 1, 1),
    ("Train", "train", None, None),
    ("at km/h", "speed", 3.6, 0),
    ("at m", "position", 1, 1),
    ("Tracks", "tracks", 1, 0),
    ("On track", "governing_track", None, None),
    ("Mass case", "mass_case", None, None),
    ("Dynamic analysis", "dynamic_analysis", None, None),
    ("f₁, Hz", "first_frequency", 1, 2),
    ("Damping, %", "damping_ratio", 100, 2),
    ("From dashpots, %", "dashpot_damping_ratio", 100, 2),
    ("LΦ, m", "determinant_length", 1, 2),
    ("Φ2", "phi_2", 1, 3),
    ("Φ3", "phi_3", 1, 3),
    ("φ′dyn", "phi_dynamic", 1, 3),
    ("LM71 deflection, mm", "lm71_deflection", 1e3, 3),
    ("LM71 sagging, kN·m", "lm71_sagging_moment", 1e-3, 0),
    ("LM71 hogging, kN·m", "lm71_hogging_moment", 1e-3, 0),
    ("LM71 shear, kN", "lm71_shear_force", 1e-3, 0),
    ("Warnings", "warnings", 1, 0),
)


def workbook(results: CheckResults, settings: ReportSettings) -> bytes:
    def of_all(table_of: Callable[[Verification], Table]) -> Table:
        tables = [(each.situation.name, table_of(each)) for each in results.ranked]
        rows = [[name, *row] for name, table in tables for row in table.rows]
        return Table({"Bridge": None} | tables[0][1].columns, rows)

    about = [
        ["Project", settings.project],
        ["Reference", settings.reference],
        ["Date", settings.date],
        ["Program", f"jaxbridge {__version__}"],
        ["Rules", "EN 1991-2:2003 with EN 1990 Annex A2. The report gives the basis and the working."],
        ["Scope", "The report marks † the rules that are not confirmed, and lists what is not checked."],
        *(["Warning", text] for text in results.warnings()),
    ]
    route = route_of(results)
    sheets = {
        "Summary": _summary(results),
        "Bad input": Table({"Bridge": None, "Error": None}, [[each.name, str(each.error)] for each in results.refused]),
        "Allowed speeds": speed_table(route),
        "Not covered by HSLM": coverage_table(route),
        "Criteria": of_all(_criteria),
        "Trains": of_all(check_tables.by_train),
        "Static loads": of_all(check_tables.static_loads),
        "Fatigue": of_all(check_tables.fatigue_by_train),
        "Rainflow": of_all(check_tables.rainflow_counts),
        "Remedies": of_all(check_tables.remedies),
        "About": Table({"Item": None, "Text": None}, about),
    }
    book, buffer = Workbook(), io.BytesIO()
    book.remove(book.worksheets[0])
    for title, table in sheets.items():
        if table.rows:
            _fill(book.create_sheet(title), table)
    book.save(buffer)
    return buffer.getvalue()


def _summary(results: CheckResults) -> Table:
    columns: dict[str, int | None] = {"Bridge": None, "Verdict": None, "Governing criterion": None}
    columns |= dict.fromkeys(("Governed by", "Criteria that do not count", "Left out of the verdict"))
    columns |= {"Line speed required, km/h": 0, "Line speed that the acceleration allows, km/h": 0}
    columns |= {f"{title_of(name)}: utilisation": 3 for name in CRITERIA}
    columns |= {heading: decimals for heading, _, _, decimals in _SUMMARY}
    labels, rows = results.ranked[0].situation.labels, []
    columns |= {f"Label: {each.heading or key}": None for key, each in labels.items()}
    for found, row in zip(results.ranked, results.rows(), strict=True):
        speeds = (3.6 * found.situation.rules.line_speed, whole_kmh(row["highest_passing_line_speed"]))
        used = [_utilisation(each) for each in found.criteria.values()]
        further = [row[key] if factor is None else factor * row[key] for _, key, factor, _ in _SUMMARY]
        own_labels = [str(each.values[0]) for each in found.situation.labels.values()]
        uncounted = ", ".join(each.title for each in found.criteria.values() if each not in found.counted)
        words = (
            row["verdict"],
            found.decisive.title,
            found.decisive.governed_by,
            uncounted,
            ", ".join(left_out(found)),
        )
        rows.append([row["name"], *words, *speeds, *used, *further, *own_labels])
    for each in reversed(results.refused):
        own_labels = [str(label.values[0]) for label in each.labels.values()]
        rows.insert(0, [each.name, BAD_INPUT, *[math.nan] * (len(columns) - 2 - len(own_labels)), *own_labels])
    return Table(columns, rows)


def _utilisation(criterion: Criterion) -> float | str:
    if criterion.result != NOT_CHECKED:
        return criterion.utilisation
    return ", ".join(filter(None, (NOT_CHECKED, may_reach(criterion))))


def _criteria(found: Verification) -> Table:
    columns = dict.fromkeys(("Criterion", "Result", "Counts")) | {"Value": 3, "Limit": 3, "Unit": None}
    columns |= {"Utilisation": 3} | dict.fromkeys(("Clause", "Formula", "Why it is not checked"))
    rows = [
        [
            *(each.title, each.result, "yes" if each in found.counted else "no", each.value, each.limit, each.unit),
            *(each.utilisation, each.clause, each.formula, each.reason * (each.result == NOT_CHECKED)),
        ]
        for each in found.criteria.values()
    ]
    return Table(columns, rows)


def _fill(sheet: Any, table: Table) -> None:
    for column, (heading, decimals) in enumerate(table.columns.items(), 1):
        values = [heading, *(row[column - 1] for row in table.rows)]
        for row, value in enumerate(values, 1):
            cell = sheet.cell(row, column)
            if isinstance(value, str):
                cell.value = ILLEGAL_CHARACTERS_RE.sub(" ", value)
                # Text that starts with "=" would otherwise be stored as a formula.
                cell.data_type = "s"
                if value in (FAIL, BAD_INPUT):
                    cell.font = Font(bold=True, color="B3261E")
            elif math.isfinite(value):
                cell.value = value.item() if isinstance(value, np.generic) else value
                cell.number_format = "General" if decimals is None else f"{0:.{decimals}f}"
        sheet.cell(1, column).font = Font(bold=True)
        sheet.cell(1, column).alignment = Alignment(wrap_text=True, vertical="top")
        longest = max((len(each) for each in values[1:] if isinstance(each, str)), default=0)
        sheet.column_dimensions[get_column_letter(column)].width = min(max(longest + 2, 13), _WIDEST_COLUMN)
    sheet.freeze_panes, sheet.auto_filter.ref = "B2", sheet.dimensions
