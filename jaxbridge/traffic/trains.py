"""The standard trains of EN 1991-2, and axle lists from files."""

import dataclasses
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from jaxbridge.core import plausibility
from jaxbridge.core.errors import InputError, suggest
from jaxbridge.core.parameters import Record
from jaxbridge.readers.axle_tables import read_axles
from jaxbridge.readers.tables import source_name
from jaxbridge.traffic.fatigue_trains import FATIGUE_TRAINS, fatigue_axles

# Coaches, coach length in m, bogie spacing in m and axle load in kN.
_HSLM_A = {
    "HSLM-A1": (18, 18, 2.0, 170),
    "HSLM-A2": (17, 19, 3.5, 200),
    "HSLM-A3": (16, 20, 2.0, 180),
    "HSLM-A4": (15, 21, 3.0, 190),
    "HSLM-A5": (14, 22, 2.0, 170),
    "HSLM-A6": (13, 23, 2.0, 180),
    "HSLM-A7": (13, 24, 2.0, 190),
    "HSLM-A8": (12, 25, 2.5, 190),
    "HSLM-A9": (11, 26, 2.0, 210),
    "HSLM-A10": (11, 27, 2.0, 210),
}
HSLM_A = tuple(_HSLM_A)
HSLM_B = "HSLM-B"
_HSLM_B_LOAD = 170e3


class Train(Record):
    """`positions` behind the first axle, ascending; their `loads`; and the `period` at which they repeat, or NaN.

    HSLM-B has the note "row": its one load is repeated as `axle_count` and `axle_spacing` say.
    """

    def padded(self, size: int) -> "Train":
        extra = (0, size - len(self["loads"]))
        longer = {"positions": np.pad(self["positions"], extra, "edge"), "loads": np.pad(self["loads"], extra)}
        return self if self.notes else dataclasses.replace(self, arrays=self.arrays | longer)

    def reversed(self) -> "Train":
        """With its last axle leading."""
        return self.with_arrays(positions=self["positions"][-1] - self["positions"][::-1], loads=self["loads"][::-1])


def read_train(source: Any, folder: Path) -> Train:
    name = re.sub(r"^HSLM[\s_\-–]?", "HSLM-", source.strip().upper()) if isinstance(source, str) else ""
    if name in _HSLM_A:
        return _hslm_a(name)
    if name == HSLM_B:
        return dataclasses.replace(_train(name, np.zeros(1), np.array([_HSLM_B_LOAD])), notes="row")
    if (fatigue := re.sub(r"^FATIGUE[\s_\-–]?", "Fatigue-", name)) in FATIGUE_TRAINS:
        return _train(fatigue, *fatigue_axles(fatigue))
    if name == "HSLM-A":
        # Only a check can take all ten as one value, and it replaces this record by them.
        return dataclasses.replace(_hslm_a(HSLM_A[0]), name=name)
    if name and not Path(source).suffix and not (folder / source).exists():
        remedy = suggest(source, [*HSLM_A, HSLM_B, *FATIGUE_TRAINS])
        raise InputError("train", f"{source!r} is neither a train nor a file", remedy)
    return _train(source_name(source), *read_axles(source, folder))


def is_hslm(name: str) -> bool:
    return name in (*HSLM_A, "HSLM-A", HSLM_B)


def hslm_b(count: int, spacing: float) -> Train:
    """With its axles listed, so that it can stand beside other trains."""
    return _train(HSLM_B, spacing * np.arange(count, dtype=float), np.full(count, _HSLM_B_LOAD), spacing)


def _train(name: str, positions: np.ndarray, loads: np.ndarray, period: float = math.nan) -> Train:
    return Train(name, {"positions": positions, "loads": loads, "period": np.array(float(period))})


def review_train(train: Train) -> str | None:
    # Axles that only pad the arrays have no load.
    real = np.asarray(train["loads"]) > 0
    if load := plausibility.out_of_range(train["loads"][real], "N", plausibility.AXLE_LOAD):
        return f"the load {load}"
    gap = plausibility.out_of_range(np.diff(train["positions"][real]), "m", plausibility.AXLE_SPACING)
    return gap and f"the axle spacing {gap}"


def _hslm_a(name: str) -> Train:
    coaches, length, bogie, load = _HSLM_A[name]
    head = np.array([0, 3, 14, 17, 20.525, 20.525 + bogie])
    shared = 18.7625 + length * np.arange(1, coaches + 2)[:, None] + np.array([-bogie, bogie]) / 2
    positions = np.concatenate([head, shared.ravel(), 37.525 + (coaches + 2) * length - head[::-1]])
    return _train(name, positions, np.full(len(positions), load * 1e3), length)
