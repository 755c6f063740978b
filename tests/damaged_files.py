"""Damage that files really suffer: lines that are cut out, repeated or blanked, and a file that stops short."""

import random
import re
import warnings
from typing import NamedTuple

import jaxbridge as jb

KINDS = ("cut", "repeat", "blank", "stop")


class Damage(NamedTuple):
    kind: str
    # The indices of the lines that were harmed.
    lines: range
    text: str

    def __str__(self):
        return f"{self.kind} at lines {self.lines.start + 1} to {self.lines.stop}"


def damaged(text, count=60, seed=0):
    """Copies of the text, each harmed in one place. Half of the places are near an end, where the headers are."""
    lines, chance = text.splitlines(keepends=True), random.Random(seed)
    everywhere = range(len(lines))
    for trial in range(count):
        kind = KINDS[trial % len(KINDS)]
        start = chance.choice(chance.choice([everywhere, [*everywhere[:30], *everywhere[-5:]]]))
        stop = min(start + chance.choice([1, 1, 1, 2, 5]), len(lines))
        before, harmed, after = lines[:start], lines[start:stop], lines[stop:]
        if kind == "cut":
            harmed = []
        elif kind == "repeat":
            harmed = 2 * harmed
        elif kind == "blank":
            # A spreadsheet keeps the delimiters of a row that was cleared.
            cleared = chance.choice([r"[^\r\n]", r"[^,;\t\r\n]"])
            harmed = [re.sub(cleared, "", line) for line in harmed]
        else:
            harmed, after, stop = [harmed[0][: chance.randrange(len(harmed[0]))]], [], len(lines)
        yield Damage(kind, range(start, stop), "".join(before + harmed + after))


def read_in_silence(read):
    """What `read()` gives if it neither warns nor refuses, and else None. Any other exception fails the test."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            result = read()
        except jb.InputError:
            return None
    return None if any(issubclass(each.category, jb.StudyWarning) for each in caught) else result
