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
            name: system.project(jax.vmap(probe.shapes)(x).reshape(len(x), -1)).T[order]
            for name, probe in structure.all_probes().items()
            if name in case.bridge.quantities and case.bridge.quantities[name].positional
            if probe.order == 0 and probe.influence is None and probe.transform is None
        }
        longest = structure.length if structure.reference_length is None else structure.reference_length
        sizes = {"longest_span": longest, "half_waves": structure.wavenumber * structure.length / math.pi}
        sizes["end_motion"] = system.end_motion()
        sizes["linear"] = structure.nonlinear_force is None
        found = {
            "x": x,
            "omega": system.omega[order],
            "damping": system.damping[order],
            "shapes": shapes,
            "sizes": sizes,
        }
        if structure.dashpots is not None:
            found["dashpots"] = jnp.diagonal(system.project(system.project(structure.dashpots).T))[order]
        if structure.outline is not None:
            points, motion = structure.outline
            found["outline"] = (points, jnp.moveaxis(system.project(motion), -1, 0)[order])
        return found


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
    if "dashpots" in found:
        attrs = {"units": "1", "long_name": "The part of the modal damping ratio that the dashpots give"}
        variables["dashpot_damping_ratio"] = ("mode", found["dashpots"] / (2 * omega), attrs)
    if "outline" in found:
        points, motion = found["outline"]
        for k, name in enumerate(("along", "up")):
            variables[f"frame_{name}"] = (
                "frame_point",
                points[:, k],
                {"units": "m", "long_name": "Of the frame's axes"},
            )
            attrs = {"units": "m", "long_name": f"Motion {name}, for a modal mass of 1 kg"}
            variables[f"frame_shape_{name}"] = (("mode", "frame_point"), sign * motion[:, :, k], attrs)
    coords = {"mode": 1 + np.arange(len(omega)), "x": ("x", found["x"], {"units": "m", "long_name": "Along the deck"})}
    return xarray.Dataset(variables, coords, {name: float(value) for name, value in found["sizes"].items()})
