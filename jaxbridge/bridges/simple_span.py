"""The statics of a straight simple span under a unit load at `load_x`, which other models build on."""

from jaxbridge.core.lazy import Array, jnp


def moment_line(span: Array, x: Array, load_x: Array) -> Array:
    return jnp.minimum(x, load_x) - x * load_x / span


def is_beyond(x: Array, load_x: Array, sides: int) -> Array:
    """Whether the load lies beyond the section: for one just after x, and with two sides, also for one just before."""
    return jnp.stack([load_x > x, load_x >= x][:sides])


def shear_lines(span: Array, x: Array, load_x: Array, sides: int) -> Array:
    """The force jumps under a point load, so where something else bears on the span it is read on both sides."""
    return is_beyond(x, load_x, sides) - load_x / span
