"""The tracks on a deck: how the study gives them, and how their static effects combine."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from jaxbridge.core.errors import InputError
from jaxbridge.core.parameters import Count, Parameter, Record
from jaxbridge.readers.plan_paths import read_path

_MOST_TRACKS = 8
_COUNT_WORDS = {"single": 1, "single track": 1, "double": 2, "double track": 2}
# The share of the load that stands on each of three or more loaded tracks.
MANY_TRACKS_FACTOR = 0.75


@dataclass(frozen=True, kw_only=True)
class Tracks(Parameter):
    """A count, or a tuple of paths. In the cell of a table, the paths are files with + between them."""

    def convert(self, value: Any, folder: Path) -> int | tuple[Record, ...]:
        if isinstance(value, str):
            value = _COUNT_WORDS.get(value.strip().lower(), value.strip())
        if isinstance(value, str) and re.fullmatch(r"[\d.+-]+", value):
            value = float(value) if re.fullmatch(r"\d+(\.0*)?", value) else [None]
        elif isinstance(value, str):
            value = re.split(r"\s*[+;]\s*", value)
        if not isinstance(value, list | tuple):
            return int(Count(name=self.name, meaning="", at_most=_MOST_TRACKS).convert(value, folder))
        if not 0 < len(value) <= _MOST_TRACKS or any(each is None or _is_point(each) for each in value):
            raise InputError(self.name, "it is neither a count nor a list of paths", f"Give {self.allowed()}")
        paths = tuple(each if isinstance(each, Record) else self._path(each, folder) for each in value)
        if len({each.name for each in paths}) < len(paths):
            raise InputError(self.name, "two tracks have the same name or the same points", "List each track once")
        return paths

    def _path(self, source: Any, folder: Path) -> Record:
        """A track that is given as a file takes that file's name, without its folder and its suffix."""
        path = read_path(source, folder, self.name)
        is_file = isinstance(source, str | PathLike)
        return replace(path, name=PureWindowsPath(source).stem) if is_file else path

    def label(self, value: Any) -> Any:
        return value if isinstance(value, int) else " + ".join(each.name for each in value)

    def allowed(self) -> str:
        return f"a count from 1 to {_MOST_TRACKS}, or for an exported surface a list of paths, each like `path`"


def _is_point(value: object) -> bool:
    return isinstance(value, list | tuple) and not any(np.ndim(each) for each in value)


def worst_loading(classified: Sequence[np.ndarray], any_model: Sequence[np.ndarray]) -> np.ndarray:
    """The largest effect of one or two loaded tracks, or of three or more at a reduced load.

    By track, `classified` holds the sizes of the effects of LM71 or SW/0, and `any_model` those with SW/2 as a further
    choice, which stands on one track only.
    """
    worst = np.max(any_model, axis=0)
    for first, own in enumerate(any_model):
        others = [each for track, each in enumerate(classified) if track != first]
        if others:
            worst = np.maximum(worst, own + np.max(others, axis=0))
        if len(others) > 1:
            worst = np.maximum(worst, MANY_TRACKS_FACTOR * (own + np.sum(others, axis=0)))
    return np.asarray(worst)
