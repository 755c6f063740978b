"""The tables of SAP2000 and CSiBridge, as one workbook or as CSV files.

Shapes are lengths. They are normalised to a modal mass of 1 in the units in which the model was first made, and
the table "Modal Participation Factors" gives that mass in the units of the export.
"""

import re

from jaxbridge.readers.exports import long_table
from jaxbridge.readers.exports.contents import Contents
from jaxbridge.readers.exports.model_units import find_units
from jaxbridge.readers.exports.sections import Section
from jaxbridge.readers.modal_headings import MODE

_WANTED = re.compile(
    r"(?i)joint coordinates|joint displacements|objects and elements - joints|modal p(eriods|articipation f)"
)


def recognises(sections: list[Section], texts: list[bytes]) -> bool:
    titled = any(b"TABLE:" in text[:1000] or b"CurrUnits" in text[:1000] for text in texts)
    return titled or any(each.find("outputcase", "xorr", "globalx") for each in sections)


def read(sections: list[Section], texts: list[bytes], out: Contents) -> None:
    out.format = "SAP2000 or CSiBridge"
    for section in sections:
        # Other tables have columns of the same names: assembled masses and restraints are also U1, U2 and U3.
        title = re.search(r"TABLE: *(.*)", section.title)
        if title and (not _WANTED.search(title[1]) or re.search("(?i)generalized|relative", title[1])):
            continue
        if section.find("u1", "u2", "u3") and not section.find("outputcase", "stepnum"):
            continue
        if element := section.find("jointelem"):
            # The joints that meshing added are in this table alone.
            section.headings = [element._replace(name="joint"), *(h for h in section.headings if h.name != "joint")]
            section.headings.sort()
        _refuse_local_coordinates(section, out)
        if _keep_modal_rows(section, out):
            long_table.read(section, out, own_layout=True)
    for text in texts:
        if stated := re.search(rb'(?s)CurrUnits.{0,1000}?[\t\n,;"](\w+), *(\w+), *[CF]\b', text):
            out.units, out.units_are_for_display = find_units(b" ".join(stated.groups()).decode()), True


def _refuse_local_coordinates(section: Section, out: Contents) -> None:
    if section.find("xorr") and not section.find("globalx"):
        for name, usual in (("coordsys", "global"), ("coordtype", "cartesian")):
            if (column := section.find(name)) and not section.matches(column, usual).all():
                raise out.error("some joints are in a local coordinate system", "Export GlobalX, GlobalY and GlobalZ")


def _keep_modal_rows(section: Section, out: Contents) -> bool:
    """Leave out the rows of other load cases, and say whether any remain."""
    if (case := section.find("outputcase")) is None:
        return True
    step, kind = section.find("steptype"), section.find("casetype")
    if step:
        section.keep(section.matches(step, "mode"))
    if kind:
        section.keep(section.matches(kind, "(lin)?(modal|mod ?eigen|mod ?ritz)"))
    if not len(section.frame) or not section.find(*MODE):
        out.other_results = True
        return False
    if len(names := list(dict.fromkeys(section.distinct(case)[0]))) > 1:
        raise out.error(f"it has several modal cases ({', '.join(names[:5])})", "Export only one of them")
    return True
