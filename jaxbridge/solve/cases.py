"""From a case, whose models hold parameters, to the system and the choice of what to save that `solve` takes."""

from collections.abc import Iterable

from jaxbridge.core.arrays import Array, Truth
from jaxbridge.core.errors import InputError, suggest
from jaxbridge.core.quantities import AMPLIFICATION, Quantity
from jaxbridge.core.request import Case
from jaxbridge.solve.coupling.signals import offered_signals
from jaxbridge.solve.saving.histories import Histories
from jaxbridge.solve.saving.peaks import Peaks
from jaxbridge.solve.smoothness import with_verified_forces, with_verified_wavenumber
from jaxbridge.system.assembly import System, assemble
from jaxbridge.system.modal_system import unit_speed


def system_of(case: Case) -> System:
    bridge, traffic = case.bridge, case.traffic
    structure, attachments = bridge.structure(), bridge.attachments()
    smooth: Truth = True
    if not bridge.is_built_in():
        structure, smooth = with_verified_wavenumber(structure)
    if case.backward is not None:
        backward = case.backward > 0
        structure, attachments = structure.mirrored(backward), [each.mirrored(backward) for each in attachments]
    system = assemble(structure, attachments, traffic.loads(unit_speed(structure)), traffic.road())
    return with_verified_forces(system._replace(smooth=smooth))


def peaks_of(case: Case, names: Iterable[str]) -> Peaks:
    of_deck, of_traffic = _split(names, case.bridge.quantities, case.traffic.offered())
    return Peaks(of_deck=of_deck, of_traffic=of_traffic, at=case.at)


def histories_of(
    case: Case, system: System, names: Iterable[str], times: Array, watch_contact: bool = False
) -> Histories:
    """The `times` ascend."""
    of_traffic = offered_signals(system.loading)
    of_deck = {name: each for name, each in case.bridge.offered().items() if name not in AMPLIFICATION}
    for name in names:
        if name not in of_deck and name not in of_traffic:
            cause = f"this '{case.bridge.kind}' under '{case.traffic.kind}' has no history of '{name}'"
            raise InputError("quantities", cause, suggest(name, [*of_deck, *of_traffic]))
    of_deck, of_traffic = _split(names, of_deck, of_traffic)
    watches = watch_contact and system.loading.coupled
    return Histories(of_deck=of_deck, of_traffic=of_traffic, at=case.at, times=times, watches_contact=watches)


def _split(
    names: Iterable[str], of_deck: dict[str, Quantity], of_traffic: dict[str, Quantity]
) -> tuple[dict[str, Quantity], dict[str, Quantity]]:
    return (
        {name: of_deck[name] for name in names if name in of_deck},
        {name: of_traffic[name] for name in names if name not in of_deck},
    )
