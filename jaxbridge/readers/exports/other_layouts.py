"""Layouts that people export but that are not read, each with what to export instead."""

import re

from jaxbridge.core.errors import InputError
from jaxbridge.readers.exports.contents import Contents

_PLAIN_TABLES = "tables with headers such as 'node, x, y, z', 'node, mode, uz' and 'mode, frequency [Hz]'"
_FORMATS = (
    "Give CalculiX .frd, a universal file, Nastran or MYSTRAN .f06 with bulk data, Abaqus .dat, .rpt or .inp, "
    f"ANSYS listings, tables of SAP2000, CSiBridge or Midas, or {_PLAIN_TABLES}"
)
# What shows the layout, its name, and the remedy.
_LAYOUTS = (
    (
        rb'(?m)^\s*TABLE: +"[^\n]*\n\s*\w+=',
        "a text file of SAP2000 or CSiBridge (.s2k, .b2k)",
        "Export the tables Joint Coordinates, Joint Displacements, Modal Periods And Frequencies and Modal "
        "Participation Factors as an Excel workbook",
    ),
    (
        rb"ODB Name|Part Instance Name",
        "a CSV report of Abaqus",
        "Write the field report of U and COORD for every mode in the normal annotated format (.rpt), and add the .dat",
    ),
    (
        rb"(?:Directional|Total) Deformation",
        "a text export of ANSYS Workbench",
        "In a Commands object or in Mechanical APDL, list the nodes with NLIST and every mode with PRNSOL,U",
    ),
    (
        rb"CHAMP AUX NOEUDS",
        "a listing of Code_Aster",
        "Write the mesh and the modes with IMPR_RESU and FORMAT='IDEAS'",
    ),
)


def unknown_layout(data: bytes, out: Contents) -> InputError | None:
    """The error for a file that gave no shapes, if it seems to have been meant to."""
    for sign, name, remedy in _LAYOUTS:
        if re.search(sign, data[:100_000]):
            return out.error(f"it looks like {name}, whose layout is not known", f"{remedy}. Or give {_PLAIN_TABLES}")
    if out.is_empty:
        return out.error("its layout is not known: no nodes, frequencies or mode shapes were recognised", _FORMATS)
    if out.unread:
        listed = ", ".join(f"'{each}'" for each in out.unread[:8])
        return out.error(f"its layout is not known: no displacement was recognised among {listed}", _FORMATS)
    return None
