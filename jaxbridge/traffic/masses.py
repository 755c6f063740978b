"""Axles as moving masses (Reis and Pala 2009)."""

from jaxbridge.core.lazy import Array
from jaxbridge.core.model import typed_parameters
from jaxbridge.core.parameters import flag
from jaxbridge.system.loads import Inertia
from jaxbridge.traffic.axle_row import AxleRow
from jaxbridge.traffic.roughness import Rough


@typed_parameters()
class Masses(AxleRow, Rough):
    """Each mass follows the deck, and presses on it with  F = M [g − ẅ − 2v ẇ′ − v² (w″ − r″)].

    Here r is the height of the surface: the deck's camber, and any unevenness of the road.
    """

    kind = "masses"
    coupled = True

    inertia: Array = flag("Keep the term ẅ", default=True, factor=True)
    coriolis: Array = flag("Keep the term 2v ẇ′", default=True, factor=True)
    centripetal: Array = flag("Keep the term v² (w″ − r″)", default=True, factor=True)

    def check_keys(self) -> None:
        super().check_keys()
        self.refuse_kinks_under_masses()
        self.check_profile_size(self.axle_total())

    def coupled_axle_count(self) -> int:
        return self.axle_total()

    def has_masses(self) -> bool:
        return True

    def footprint(self) -> int:
        return super().footprint() + 2 * self._road_points() * self.axle_total()

    def coupling(self) -> Inertia:
        return Inertia(1.0 * self.inertia, 1.0 * self.coriolis, 1.0 * self.centripetal)
