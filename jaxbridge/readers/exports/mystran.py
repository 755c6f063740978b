"""MYSTRAN's printed output (.F06). Its nodes and its table of eigenvalues are those of Nastran."""

import re

from jaxbridge.readers.exports import nastran
from jaxbridge.readers.exports.contents import Contents
from jaxbridge.readers.exports.listing import Pages, last, runs

# A node, the system of its axes, and its values.
_ROW = rb"[ \t]*+\d++[ \t]++\d++[ \t]++[-+]?\d?\.[^\n]*+"
_HEADING = re.compile(rb"GRID +COORD +T1")


def recognises(data: bytes) -> bool:
    return b"OUTPUT FOR EIGENVECTOR" in data or b"MYSTRAN Version" in data[:10_000]


def read(data: bytes, out: Contents) -> None:
    out.format = "MYSTRAN"
    out.other_results = b"D I S P L A C E M E N T S" in data
    nastran.read_model(data, out)
    out.modes += nastran.eigenvalues(data, [])
    pages, mode = Pages(out, {}, nastran.DISPLACEMENTS), None
    for text, rows in runs(data, out, _ROW):
        if text.strip():
            # Forces are listed in the same way, under another title.
            block = last(rb"OUTPUT FOR EIGENVECTOR +(\d+)((?s:(?!OUTPUT FOR).)*)", text)
            mode = int(block[1]) if block and b"E I G E N V E C T O R" in block[2] else None
            if mode is not None and not _HEADING.search(text):
                raise out.truncated(f"in the heading of mode {mode}")
        if mode is not None:
            out.rotated_nodes += map(int, re.findall(rb"(?m)^[ \t]*(\d+)[ \t]+[1-9]", rows))
            pages.add(mode, nastran.HEADINGS, rows)
    pages.flush()
