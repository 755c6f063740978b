"""Types of JAX arrays, named after their axes. Naming them does not import JAX."""

from typing import TYPE_CHECKING, Annotated, TypeAlias

if TYPE_CHECKING:
    import jax
    import numpy as np

# Any array. The comment beside it names its axes.
Array: TypeAlias = Annotated["jax.Array", "..."]
Scalar: TypeAlias = Annotated["jax.Array", ""]
# A scalar that may also be a constant.
Number: TypeAlias = Annotated["jax.Array | float", ""]
Truth: TypeAlias = Annotated["jax.Array | bool", ""]
# An array that may also be a constant, as in the equations that a model returns.
Values: TypeAlias = Annotated["jax.Array | np.ndarray | float", "..."]

ByMode: TypeAlias = Annotated["jax.Array", "mode"]
ByAxle: TypeAlias = Annotated["jax.Array", "axle"]
ByPosition: TypeAlias = Annotated["jax.Array", "position"]
# A row is one signal, such as the deflection at one point.
ByRow: TypeAlias = Annotated["jax.Array", "row"]
RowsByModes: TypeAlias = Annotated["jax.Array", "row mode"]
# The first axis holds the coefficients, from the constant upward.
Polynomial: TypeAlias = Annotated["jax.Array", "power ..."]
