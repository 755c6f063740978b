"""Bridges of several kinds in one table, whose column `type` says which model each row is. No JAX here."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxbridge.bridges.base import Bridge
from jaxbridge.core.errors import InputError
from jaxbridge.core.parameters import Choice, Parameter, Real


class Stock:
    """It stands in for the bridge of a study. `kinds` holds a model of each type, with the values that rows share."""

    def __init__(self, kinds: Mapping[str, Bridge]) -> None:
        self.kinds = kinds
        self.parameters: dict[str, Parameter] = {"type": Choice(name="type", meaning="", options=tuple(kinds))}
        for bridge in kinds.values():
            for name, declared in bridge.parameters.items():
                self.parameters[name] = _admitting_both(self.parameters.get(name, declared), declared)

    def bridge_of(self, row: dict[str, Any]) -> Bridge:
        """`row` may also have keys of the traffic and of the check."""
        values = {key: value for key, value in row.items() if key in self.parameters}
        if "type" not in values:
            remedy = f"Give it in [bridge] or as a column of the table. Choose from: {', '.join(self.kinds)}"
            raise InputError("type", "it is missing", remedy)
        bridge = self.kinds[values.pop("type")]
        # One column holds the spans of continuous beams, and the single span of the other kinds.
        if "spans" not in bridge.parameters and np.size(values.get("spans", ())) == 1:
            values["span"] = float(values.pop("spans")[0])
        for key in values.keys() - bridge.parameters.keys():
            raise InputError(key, f"a '{bridge.kind}' has no such key", "Leave its cell empty, or correct the type")
        return bridge.unchecked(**bridge.convert(values, Path()))


def _admitting_both(first: Parameter, second: Parameter) -> Parameter:
    """A column is read for every kind, and each row's own model then has the last word."""
    if first == second or not (isinstance(first, Real) and isinstance(second, Real)):
        return first
    listed = first.listed if first.listed == second.listed else "allowed"
    return dataclasses.replace(first, above=None, at_least=None, below=None, at_most=None, infinite=True, listed=listed)
