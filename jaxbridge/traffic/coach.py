"""A railway coach on two bogies, with ten degrees of freedom (Cantero, TTB-2D, SoftwareX 20, 2022)."""

from collections.abc import Iterator

from jaxbridge.core.errors import InputError
from jaxbridge.core.lazy import Array
from jaxbridge.core.model import Rule, typed_parameters
from jaxbridge.core.parameters import parameter
from jaxbridge.core.plausibility import (
    BODY_MASS,
    PITCH_INERTIA,
    SUSPENSION_DAMPING,
    SUSPENSION_STIFFNESS,
    UNSPRUNG_MASS,
)
from jaxbridge.traffic.assembly import Body, Element, Spring, Wheel
from jaxbridge.traffic.vehicle import Vehicle


@typed_parameters()
class Coach(Vehicle):
    """A body and two bogies that bounce and pitch, on four wheelsets, each with a linear spring to the deck."""

    kind = "coach"
    are_coaches = True

    body_mass: Array = parameter("kg", "Mass of the body", above=0, plausible=BODY_MASS)
    pitch_inertia: Array = parameter("kg*m^2", "Moment of inertia of the body in pitch", above=0, plausible=(1e4, 1e8))
    bogie_distance: Array = parameter(
        "m", "From the centre of one bogie to that of the other", above=0, plausible=(2, 50)
    )
    bogie_mass: Array = parameter("kg", "Mass of a bogie, without its wheelsets", above=0, plausible=(100, 5e4))
    bogie_pitch_inertia: Array = parameter(
        "kg*m^2", "Moment of inertia of a bogie in pitch", above=0, plausible=PITCH_INERTIA
    )
    wheelbase: Array = parameter("m", "Between the two wheelsets of a bogie", above=0, plausible=(0.5, 10))
    wheelset_mass: Array = parameter("kg", "Mass of a wheelset", above=0, plausible=UNSPRUNG_MASS)
    secondary_stiffness: Array = parameter(
        "N/m", "Between the body and each bogie", above=0, plausible=SUSPENSION_STIFFNESS
    )
    secondary_damping: Array = parameter(
        "N*s/m", "Between the body and each bogie", at_least=0, plausible=SUSPENSION_DAMPING
    )
    primary_stiffness: Array = parameter(
        "N/m", "Between a bogie and each wheelset", above=0, plausible=SUSPENSION_STIFFNESS
    )
    primary_damping: Array = parameter(
        "N*s/m", "Between a bogie and each wheelset", at_least=0, plausible=SUSPENSION_DAMPING
    )
    contact_stiffness: Array = parameter("N/m", "Between each wheelset and the deck", above=0, plausible=(1e7, 1e12))

    def has_stiff_contact(self) -> bool:
        return True

    def rules(self) -> Iterator[Rule]:
        def overlap() -> InputError:
            remedy = f"Give less than bogie_distance, {self.bogie_distance:g} m"
            return InputError("wheelbase", "the bogies overlap", remedy)

        yield Rule(self.wheelbase >= self.bogie_distance, overlap)
        yield from super().rules()

    def elements(self) -> list[Element]:
        body, elements = Body("body", self.body_mass, self.pitch_inertia), list[Element]()
        for first, name, side in ((1, "front_bogie", 0.5), (3, "rear_bogie", -0.5)):
            bogie = Body(name, self.bogie_mass, self.bogie_pitch_inertia, side * self.bogie_distance)
            elements.append(Spring(body, bogie, self.secondary_stiffness, self.secondary_damping))
            for number, end in enumerate((0.5, -0.5), first):
                wheelset = Body(
                    f"wheelset_{number}", self.wheelset_mass, position=bogie.position + end * self.wheelbase
                )
                elements.append(Spring(bogie, wheelset, self.primary_stiffness, self.primary_damping))
                elements.append(Wheel(wheelset, self.contact_stiffness))
        return elements
