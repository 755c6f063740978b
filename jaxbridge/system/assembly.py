"""A structure, its attachments and its loads, assembled into the one system that `solve` takes."""

from collections.abc import Sequence
from typing import NamedTuple

from jaxbridge.core.arrays import Truth
from jaxbridge.system.condensed_track import Attachment
from jaxbridge.system.loads import Load, Loading, Road, combine
from jaxbridge.system.modal_system import ModalSystem, modal_system
from jaxbridge.system.structure import Structure


class System(NamedTuple):
    # The structure with its attachments, in modal coordinates.
    deck: ModalSystem
    loading: Loading
    # False if the structure's shapes jump where it has no joint. Such a system is not solved.
    smooth: Truth = True


def assemble(
    structure: Structure, attachments: Sequence[Attachment], loads: Sequence[Load], road: Road | None = None
) -> System:
    """Any of the values may be traced.

    Args:
        structure: The equations of the bridge.
        attachments: Any number of tuned mass dampers, and a track or a length over which each axle is spread.
        loads: The trains, convoys and rows of forces that cross it together.
        road: The unevenness that masses and vehicles feel, if there is any.
    """
    deck = modal_system(structure, attachments)
    return System(deck, combine([deck.transfer.seated(each) for each in loads], road))
