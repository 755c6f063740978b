"""Where spaces part the columns and also stand inside the headings, as in "x (m) Mode 1 Mode 2"."""

import re
from collections.abc import Callable

from jaxbridge.readers.headings import column

# A bracket belongs to the word before it, so that "load [kN]" stays one cell.
_WORD = re.compile(r'"[^"]*"|[^\s\[(]+(?:\s*(?:\[[^\]]*\]|\([^)]*\)))?|\S+')
_MOST_WORDS_IN_HEADING, _MOST_WORDS_IN_HEADER = 6, 1000

AMBIGUOUS = "spaces stand both between the headings and inside them, so it is not clear which column is which"
REMEDY = 'Put each heading in "quotes", or part the cells by commas or tabs'

# The headings so far, and the positions of those that are known.
_Reading = tuple[tuple[str, ...], tuple[int, ...]]


def words_of(line: str) -> list[str]:
    return [word.strip('"') for word in _WORD.findall(line)]


def readings(words: list[str], width: int, known: Callable[[str], bool]) -> list[list[str]]:
    """The best ways to join the words into `width` headings: one, or two if the header is ambiguous.

    The best has the most known headings, and then the most words in them. There is none if the words are better left
    apart, as when the rows merely lack their last cells.
    """
    if not 1 < width < len(words) <= min(_MOST_WORDS_IN_HEADER, width * _MOST_WORDS_IN_HEADING):
        return []
    known_alone = sum(known(column(0, word, known).name) for word in words)
    # By the number of words used and then of headings made: the best score, and the readings that have it.
    best: list[dict[int, tuple[tuple[int, int], list[_Reading]]]] = [{} for _ in range(len(words) + 1)]
    best[0][0] = ((0, 0), [((), ())])
    for start in range(len(words)):
        for end in range(start + 1, min(start + _MOST_WORDS_IN_HEADING, len(words)) + 1):
            heading = " ".join(words[start:end])
            is_known = known(column(0, heading, known).name)
            for count, (score, earlier) in best[start].items():
                if not width - count - 1 <= len(words) - end <= (width - count - 1) * _MOST_WORDS_IN_HEADING:
                    continue
                if is_known:
                    score = (score[0] + 1, score[1] + end - start)
                longer = [((*texts, heading), (*places, count) if is_known else places) for texts, places in earlier]
                rival_score, rivals = best[end].get(count + 1, (score, []))
                if score >= rival_score:
                    best[end][count + 1] = (score, _distinct(rivals + longer if score == rival_score else longer))
    (known_headings, known_words), found = best[-1][width]
    return [list(texts) for texts, _ in found] if known_headings > 1 and known_words >= known_alone else []


def _distinct(found: list[_Reading]) -> list[_Reading]:
    """Two at most. Readings that put the known headings in the same columns count as one."""
    return list({places: (texts, places) for texts, places in found}.values())[:2]
