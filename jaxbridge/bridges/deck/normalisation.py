"""Signs that the shapes of an export are not normalised to the mass, as they are taken to be if it gives no masses."""

import numpy as np

from jaxbridge.bridges.modal_review import in_words
from jaxbridge.core.errors import InputError
from jaxbridge.readers.exports.assembly import Export

_REMEDY = (
    "Add the file with the generalised masses (.dat for Abaqus) or a table 'mode, modal_mass [kg]', "
    "or normalise the modes to the mass"
)


def refuse_other_scales(export: Export) -> None:
    """One mode may have a size of 1 by chance, but not half of them."""
    assumed = np.isnan(export["modal_mass"])
    if not assumed.any():
        return
    # By component and mode, with the rotations as one more component.
    shapes = export["shapes"][:, assumed]
    largest, squares = np.abs(shapes).max(axis=2), np.einsum("cmn,cmn->cm", shapes, shapes)
    longest = np.sqrt(np.einsum("cmn,cmn->mn", shapes, shapes).max(axis=1))
    largest_rotation, rotation_squares = export["rotations"][assumed].T
    sizes = {
        "a largest value of 1": [largest.max(axis=0), longest, largest_rotation],
        "a length of 1": [squares.sum(axis=0), squares.sum(axis=0) + rotation_squares],
    }
    scaled = {name: (np.abs(np.array(each) - 1) < 1e-3).any(axis=0).mean() for name, each in sizes.items()}
    found = [name for name, share in scaled.items() if share >= 0.5]
    # The other modes may have their value of 1 at a node, or along an axis, that was not exported.
    if abs(max(largest.max(), largest_rotation.max()) - 1) < 1e-5 or abs(largest.max() - 1) < 1e-5:
        found.append("a largest value of 1")
    if found or not assumed.all():
        why = f", and the shapes are scaled to {found[0]}" if found else ""
        numbers = in_words(export["number"][assumed].tolist())
        raise InputError("exports", f"there is no modal mass for modes {numbers}{why}", _REMEDY)


def doubts_of_slopes(steepest: np.ndarray) -> list[str]:
    """The rotations may not have been exported, but they show in the `steepest` slope of each vertical mode.

    The slopes are in the model's units. Those of shapes that are normalised to the mass rise from mode to mode.
    """
    if not len(steepest) or np.mean(np.abs(steepest - 1) < 0.03) <= 0.5:
        return []
    return [
        "exports: there are no modal masses, so the shapes were taken as normalised to the mass, but they seem to be "
        f"scaled to a rotation of 1. {_REMEDY}."
    ]
