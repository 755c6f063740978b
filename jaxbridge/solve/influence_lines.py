"""A bridge's modes and exact influence lines at given points, as plain arrays."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from jaxbridge.core.lazy import Array
from jaxbridge.core.request import Case
from jaxbridge.system.modal_system import modal_system


@dataclass(frozen=True)
class Tabulate:
    """Positions are in m. `case.at` holds the sections at which effects are read."""

    # Those that the structure has no linear probe for are left out.
    quantities: tuple[str, ...]

    def __call__(self, case: Case, loads: Array) -> dict[str, Any]:
        system = modal_system(case.bridge.structure(), case.bridge.attachments())
        modal, exact = {"displacement": jax.vmap(system.shapes)(case.at)}, {}
        for name in self.quantities:
            probe = system.structure.probes.get(name)
            if probe is None or probe.order or probe.transform or name not in case.bridge.quantities:
                continue
            positional = case.bridge.quantities[name].positional
            at = case.at if positional else case.at[:1]
            # A quantity that is read along the deck keeps its first side, and any other keeps all its rows.
            rows = (slice(None), 0) if positional else (0,)
            modal[name] = system.project(jax.vmap(probe.shapes)(at)).reshape(len(at), -1, len(system.omega))[rows]
            if probe.influence is not None:
                lines = jax.vmap(jax.vmap(probe.influence, (None, 0), -1), (0, None))(at, loads)
                exact[name] = lines.reshape(len(at), -1, len(loads))[rows]
        return {
            "omega": system.omega,
            "damping": system.damping_matrix,
            "linear": jnp.bool_(system.structure.nonlinear_force is None),
            "shapes": jax.vmap(system.shapes)(loads).T,
            "modal": modal,
            "exact": exact,
        }


@dataclass(frozen=True)
class ListAxles:
    def __call__(self, case: Case) -> tuple[Array, Array]:
        axles = case.traffic.axles()
        return axles.offsets, axles.weights
