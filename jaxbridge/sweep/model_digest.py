"""What a user's own model computes, as part of the key of compiled programs and of saved work.

Such a model may read globals or call other code, so neither its class nor its source identifies it. Its equations are
therefore traced anew for each run, which takes a fraction of a second.
"""

import dataclasses
import hashlib
import uuid
from typing import Any

import jax
import jax.numpy as jnp

from jaxbridge.backend.compilation import traced_text
from jaxbridge.backend.precision import standard_numerics
from jaxbridge.backend.trace_cache import separate_traces
from jaxbridge.bridges.base import Bridge
from jaxbridge.core.lazy import Array
from jaxbridge.core.model import register
from jaxbridge.core.request import Case
from jaxbridge.system.structure import Structure


def model_digest(case: Case) -> str:
    """Empty for built-in models, which the digest of the package's source covers. It makes the models pytrees too."""
    models = [model for model in case[:2] if model is not None]
    for model in models:
        register(type(model))
    if all(model.is_built_in() for model in models):
        return ""
    settings: list[Any] = [model.quantities for model in models]

    def traced(arguments: tuple[Array, Case]) -> Any:
        # The derivatives count too, since a function may have its own rule for them.
        return jax.jvp(lambda x, case: _equations(case, x, settings), arguments, arguments)

    try:
        with standard_numerics(), separate_traces(uuid.uuid4().hex):
            shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(jnp.shape(leaf), float), (0.0, case))
            text = traced_text(traced, shapes)
    except Exception:  # Nothing is reused for a model that cannot be traced here. Solving it reports any real fault.
        return uuid.uuid4().hex
    return hashlib.sha256((text + repr(settings)).encode()).hexdigest()


def _equations(case: Case, x: Array, settings: list[Any]) -> list[Array]:
    """Every number that an engine gets from the models, with each function called at x. The rest joins `settings`."""
    bridge, traffic = case.bridge, case.traffic
    parts: list[Any] = [getattr(model, name) for model in (bridge, traffic) if model for name in model.parameters]
    if isinstance(bridge, Bridge):
        parts.append(_evaluated(bridge.structure(), x))
    if traffic is not None:
        parts += [traffic.coupled, traffic.loads(x), traffic.road(), traffic.period()]
    leaves, tree = jax.tree.flatten(parts)
    settings += [tree, *(leaf for leaf in leaves if isinstance(leaf, str | int))]
    return [jnp.asarray(leaf(x) if callable(leaf) else leaf, float) for leaf in leaves if not isinstance(leaf, str)]


def _evaluated(structure: Structure, x: Array) -> dict[str, Any]:
    """The fields of a structure, where those functions that take more than a position have been called."""
    fields = {field.name: getattr(structure, field.name) for field in dataclasses.fields(structure)}
    if structure.nonlinear_force is not None:
        # Both arguments are traced, even if the shapes are constant, and neither can pass for the other.
        q = jnp.atleast_1d(structure.shapes(x)) + x
        fields["nonlinear_force"] = (structure.force_at(q, jnp.cos(q)), structure.velocity_dependent)
    del fields["layout"]
    fields["probes"] = {
        name: (
            probe.shapes,
            probe.order,
            probe.transform,
            probe.from_dashpots,
            probe.influence and probe.influence(x, x / 2),
        )
        for name, probe in structure.probes.items()
    }
    return fields
