"""The choice of integrator for a passage."""

from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge._lazy import Array
from jaxbridge.dynamics.direct import Direct
from jaxbridge.dynamics.exponential import Exponential
from jaxbridge.dynamics.passage import Passage
from jaxbridge.dynamics.riders import RollingMasses, riders_of
from jaxbridge.traffic.base import Fleet

# How often each method's step may be halved before a case is given up.
HALVINGS = {"exact": 0, "exponential": 6, "rk4": 7, "newmark": 10}


def integrator(passage: Passage, split: Array, signals: Iterable[str] = ()) -> Exponential | Direct:
    """One that also follows these `signals` of coupled traffic."""
    if passage.method in ("exact", "exponential"):
        return Exponential(passage, split)
    riders, followed, row = riders_of(passage), {}, len(passage.gauges.tolerance)
    contacts = riders.window if isinstance(riders, RollingMasses) else len(passage.route.axles.weights)
    for name in signals:
        each = isinstance(passage.coupling, Fleet) and not name.startswith("contact_")
        count = contacts // len(passage.coupling.wheels) if each else contacts  # type: ignore[union-attr]
        followed[name], row = row + np.arange(count)[None], row + count
    return Direct(passage, split, riders, followed)


def most_steps(passage: Passage, stepper: Any) -> Array:
    """An upper estimate for the whole crossing."""
    step = passage.request.solver.time_step or stepper.longest_step()
    return jax.lax.stop_gradient(passage.duration / step + jnp.sum(passage.route.parts, dtype=float))
