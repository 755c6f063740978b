"""What a track and dashpots cost, beside the same deck without them; and three coaches on a track."""

import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import jaxbridge as jb
from benchmarks.jobs import CONFIGS, job
from benchmarks.measuring import Table

_ON_BEARINGS = {"mass_per_length": 15e3, "EI": 1.6e11, "damping_ratio": 0.01, "bearing_stiffness": 4e9}
_TRACK, _DASHPOTS = {"typical_track": "Zhai"}, {"bearing_damping": 8e6}
_DAMPER = {"damper_mass": 4e3, "damper_frequency": 3.0, "damper_damping_ratio": 0.1}
_BOTH = ["displacement", "acceleration"]


def _milliseconds(bridges: list[Any], traffic: Any, speeds: np.ndarray, device: str, **options: Any) -> list[float]:
    """Of CPU for a crossing of each bridge. They take turns, so that a busy spell falls on all of them."""
    times = np.zeros((4, len(bridges)))
    for turn, k in np.ndindex(times.shape):
        started = time.process_time()
        found = jb.run(bridges[k], traffic, {"speed": speeds}, device=device, **options)
        times[turn, k] = time.process_time() - started
        assert not found["status"].any()
    return list(1e3 * times[1:].min(axis=0) / len(speeds))


def costs(device: str, out: Path) -> Table:
    warnings.simplefilter("ignore", jb.StudyWarning)
    train, points = jb.Forces(train="HSLM-A4"), np.linspace(0.005, 0.995, 100)
    decks = {
        "30 m on bearings, 3 modes": (jb.Beam(span=30, modes=3, **_ON_BEARINGS), _DASHPOTS, 4096, [0.5]),
        "The same with 60 modes": (jb.Beam(span=30, modes=60, **_ON_BEARINGS), _DASHPOTS, 32, [0.5]),
        "A plate of 60 modes, whose dashpot is a damper's": (job("many modes").bridge, _DAMPER, 128, points),
    }
    table = [["Deck", "Points", "Plain, ms a crossing", "With a track", "With dashpots"]]
    for name, (bridge, dashpots, count, at) in decks.items():
        variants = [bridge, bridge.replace(**_TRACK), bridge.replace(**dashpots)]
        plain, *others = _milliseconds(variants, train, np.linspace(40, 116, count), device, quantities=_BOTH, at=at)
        table.append([name, str(len(at)), f"{plain:.3g}", *(f"{each / plain:.1f}×" for each in others)])

    study = jb.read_study(CONFIGS / "coaches_on_track.toml")
    smooth, quantities = study.traffic.replace(roughness=None, approach=0), [*_BOTH, "body_acceleration"]
    alone, swept = (
        _milliseconds([study.bridge], smooth, np.linspace(70, 90, count), device, quantities=quantities)[0]
        for count in (1, 32)
    )
    return [*table, [f"Three coaches on a track take {alone:.0f} ms of CPU alone, and {swept:.0f} ms each in a sweep."]]
