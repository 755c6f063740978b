"""The warning of point loads that step onto an end of the deck that can move."""

import warnings

from jaxbridge.core.errors import StudyWarning

# Of `ModalSystem.end_motion`. Below it, an axle's step gives under a twentieth of the acceleration that it could.
_STILL = 0.05


def warn_of_moving_ends(end_motion: float) -> None:
    """`end_motion` is that of `ModalSystem`. The dataset of `modes` has it as an attribute."""
    if end_motion > _STILL:
        message = (
            "Each axle steps as a point load onto an end of the deck that moves, as on an overhang or an elastic "
            "support. That can give several times the real acceleration. In [bridge], lay a track with "
            'typical_track = "Zhai" or with your own track keys, or spread each axle with load_spread.'
        )
        warnings.warn(message, StudyWarning, stacklevel=3)
