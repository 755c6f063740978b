"""The tables of Midas Civil and Gen: Nodes, and Vibration Mode Shape with its eigenvalues, pasted or exported.

Eigenvectors are normalised to the mass, in the units that their title states, as in "EIGENVECTOR (kN,m)".
"""

import re

from jaxbridge.readers.exports import long_table
from jaxbridge.readers.exports.contents import Contents
from jaxbridge.readers.exports.model_units import find_units
from jaxbridge.readers.exports.sections import Section


def recognises(sections: list[Section]) -> bool:
    def own(section: Section) -> bool:
        names = [each.name for each in section.headings if each.name]
        return "tolerance" in names or names[-8:] == ["node", "mode", "ux", "uy", "uz", "rx", "ry", "rz"]

    return any(map(own, sections))


def read(sections: list[Section], out: Contents) -> None:
    out.format = "Midas"
    for section in sections:
        title = section.title.replace(" ", "").upper()
        if "PARTICIPATIONVECTOR" in title:
            cause = "it has participation vectors, which are scaled differently from the modes"
            raise out.error(cause, "Export the eigenvectors instead")
        if stated := re.search(r"(?i)EIGENVECTOR\((\w+,\w+)\)", section.title.replace(" ", "")):
            out.units = find_units(stated[1])
        long_table.read(section, out, own_layout=True)
