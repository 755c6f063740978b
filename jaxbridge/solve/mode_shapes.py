"""Natural frequencies and mode shapes of a bridge, linearised at rest."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray

from jaxbridge.core.request import Case, Runner
from jaxbridge.system.modal_system import modal_system


@dataclass(frozen=True)
class _Modes:
    def __call__(self, case: Case) -> dict[str, Any]:
        system = modal_system(case.bridge.structure(), case.bridge.attachments())
        structure, order = system.structure, jnp.argsort(system.omega)
        x = np.linspace(0, 1, max(200, 10 * len(order)) + 1) * structure.length
        shapes = {
            name: system.project(jax.vmap(probe.shapes)(x)).T[order]
            for name, probe in structure.all_probes().items()
            if name in case.bridge.quantities and case.bridge.quantities[name].positional
            if probe.order == 0 and probe.influence is None and probe.transform is None
        }
        longest = structure.length if structure.reference_length is None else structure.reference_length
        sizes = {"longest_span": longest, "half_waves": structure.wavenumber * structure.length / math.pi}
        sizes["linear"] = structure.nonlinear_force is None
        return {
            "x": x,
            "omega": system.omega[order],
            "damping": system.damping[order],
            "shapes": shapes,
            "sizes": sizes,
        }


def modes(bridge: Any, run: Runner) -> xarray.Dataset:
    found = run(_Modes(), Case(bridge, None, None))
    omega, shapes = found["omega"], found["shapes"]
    # An eigenvector's sign is arbitrary: make its first crest positive.
    together = np.concatenate([shapes.pop("displacement"), *shapes.values()], axis=1)
    first = np.argmax(np.abs(together) > 0.5 * np.abs(together).max(axis=1, keepdims=True), axis=1)
    sign = np.where(together[np.arange(len(omega)), first] < 0, -1, 1)[:, None]
    variables: dict[str, Any] = {
        "frequency": ("mode", omega / (2 * math.pi), {"units": "Hz", "long_name": "Natural frequency"}),
        "damping_ratio": ("mode", found["damping"] / (2 * omega), {"units": "1", "long_name": "Modal damping ratio"}),
    }
    for name, shape in ({"displacement": together[:, : len(found["x"])]} | shapes).items():
        attrs = {"units": bridge.quantities[name].unit, "long_name": f"Shape of {name}, for a modal mass of 1 kg"}
        variables[name] = (("mode", "x"), sign * shape, attrs)
    coords = {"mode": 1 + np.arange(len(omega)), "x": ("x", found["x"], {"units": "m", "long_name": "Along the deck"})}
    return xarray.Dataset(variables, coords, {name: float(value) for name, value in found["sizes"].items()})
