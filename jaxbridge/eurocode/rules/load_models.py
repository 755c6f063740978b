"""Which high-speed load model a deck takes.

HSLM-B replaces HSLM-A on a simple span under 7 m that behaves as a line beam or a plain slab. Every other deck takes
HSLM-A, and HSLM-B as well where its floor has modes of its own.
"""

import warnings

from jaxbridge.core.errors import InputError, StudyWarning
from jaxbridge.eurocode.rules.spans import Spans
from jaxbridge.traffic.trains import HSLM_A, HSLM_B

_SHORTEST_SPAN_FOR_HSLM_A = 7.0
_HSLM_B_KEYS = 'train = "HSLM-B", with N as axle_count and d as axle_spacing'


def _short_simple_spans(spans: Spans) -> list[float]:
    return [span for span in spans.simple if span < _SHORTEST_SPAN_FOR_HSLM_A * (1 - 1e-9)]


def takes_only_hslm_b(spans: Spans) -> bool:
    return spans.line_beam and _short_simple_spans(spans) == spans.lengths


def refuse_hslm_a_on_short_span(spans: Spans, listed: bool) -> None:
    """The check cannot choose HSLM-B itself, since the user supplies N and d. Trains may be `listed` for the line."""
    if takes_only_hslm_b(spans):
        cause = f"HSLM-A applies from {_SHORTEST_SPAN_FOR_HSLM_A:g} m, and the span is {max(spans.lengths):g} m"
        keys = "this bridge the N and d of HSLM-B, as axle_count and axle_spacing" if listed else _HSLM_B_KEYS
        raise InputError("train", cause, f"Give {keys}")


def warn_of_wrong_load_model(spans: Spans, trains: list[str], rises_above_floor: bool = False) -> None:
    has_a, has_b = bool(set(trains) & set(HSLM_A)), HSLM_B in trains
    if has_a == has_b:
        return
    message = _why_hslm_b(spans, rises_above_floor) if has_a else _why_hslm_a(spans)
    if message:
        warnings.warn(message, StudyWarning, stacklevel=2)


def _why_hslm_b(spans: Spans, rises_above_floor: bool) -> str | None:
    short = _short_simple_spans(spans)
    if short and spans.line_beam:
        return f"A simple span of {short[0]:.4g} m takes HSLM-B, and HSLM-A does not cover it. Give {_HSLM_B_KEYS}."
    if short:
        return (
            f"HSLM-A applies to this span of {short[0]:.4g} m as a complex structure. HSLM-B is needed too if it "
            f"behaves as a line beam or a plain slab, or if its floor has modes of its own. Check it again with "
            f"{_HSLM_B_KEYS}."
        )
    if rises_above_floor:
        return (
            "The structure stands higher than its floor, as a through or half-through deck does. HSLM-B is needed too "
            f"if the floor has modes of its own. Check it again with {_HSLM_B_KEYS}."
        )
    return None


def _why_hslm_a(spans: Spans) -> str | None:
    if takes_only_hslm_b(spans):
        return None
    lengths = " + ".join(f"{span:.4g}" for span in spans.lengths)
    return (
        f"HSLM-B alone covers only a simple span under {_SHORTEST_SPAN_FOR_HSLM_A:g} m that behaves as a line beam or "
        f"a plain slab. Unless this deck of {lengths} m is one, it takes HSLM-A, which may govern. Check it without "
        "train, axle_count and axle_spacing."
    )
