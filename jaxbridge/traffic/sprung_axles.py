"""Any row of axles on the primary suspension of a typical coach, for a train whose vehicles are not known."""

from jaxbridge.core.lazy import jax, jnp
from jaxbridge.system.loads import Fleet
from jaxbridge.traffic.assembly import Assembly, Body, Wheel
from jaxbridge.traffic.axle_row import AxleRow

# For each axle: half a bogie in kg, and its spring in N/m and damper in N·s/m, as in configs/coaches.toml.
BOGIE_MASS, PRIMARY_STIFFNESS, PRIMARY_DAMPING = 1200.0, 1.6e6, 2e4


class SprungAxles(AxleRow):
    """Each axle carries its share of a bogie. The body is on so soft a spring that it only adds its weight."""

    kind = "sprung_axles"
    coupled = True

    def coupling(self) -> Fleet:
        bogie = Assembly([Wheel(Body("bogie", BOGIE_MASS), PRIMARY_STIFFNESS, PRIMARY_DAMPING)])
        matrices = jax.tree.map(lambda each: jnp.asarray(each)[None], bogie.matrices())
        return Fleet(bogie.part_names, matrices, lift_off=False, stiff_contact=False)
