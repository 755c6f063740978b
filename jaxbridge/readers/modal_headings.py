"""What the columns of nodes, modes and shapes are called, as patterns for the `letters` of a heading.

Where a tuple gives several, the first that some column has is the one that counts.
"""

import re

_SUFFIXES = ("", "no", "nr", "num", "number", "id", "label", "tag", "name")
_NODE_WORDS = ("node", "joint", "grid", "point")
NODE = (*(word + suffix for word in _NODE_WORDS for suffix in _SUFFIXES), "nid", "id", "label", "tag")
MODE = (*("mode" + suffix for suffix in _SUFFIXES), "stepnum")

PLACES = {
    a: (f"global{a}", a, f"{a}coord(inate)?", f"coord{a}", f"{a}location", f"{a}orr", f"coor{i}")
    for i, a in enumerate("xyz", 1)
}
TRANSLATIONS = {
    a: (f"u{a}", f"u{i}", f"d{a}", f"t{i}", f"disp(lacement)?{a}", f"{a}disp(lacement)?", f"phi{a}")
    for i, a in enumerate("xyz", 1)
}
# The vertical displacement, in a table that names no axis.
DEFLECTION = (
    *("displacement", "disp", "vertical(displacement)?", "deflection", "w"),
    *("phi", "shape", "modeshape", "eigenvector", "value"),
)
ROTATION = "(r|ur|dr|rot|rotation|theta|θ)[xyz123]|rotation|theta|θ|slope"

FREQUENCY = "(natural|eigen)?freq(uency)?|fn?|cycles"
CIRCULAR_FREQUENCY = "(circ|circular|angular)freq(uency)?|omega|ω|radians"
EIGENVALUE = "eigenvalue|lambda"
PERIOD = "(natural)?period|t"
MODAL_MASS = ("(modal|generali[sz]ed|gen)mass", "mass")
DAMPING = "(modal|critical|structural|viscous)?damp(ing)?(ratio)?(zeta|xi|ζ|ξ)?|zeta|xi|ζ|ξ"

OF_MODES = (FREQUENCY, CIRCULAR_FREQUENCY, PERIOD, *MODAL_MASS, DAMPING)
_OF_NODES = [pattern for by_axis in (PLACES, TRANSLATIONS) for patterns in by_axis.values() for pattern in patterns]
OF_EXPORTS = (*NODE, *MODE, *OF_MODES, EIGENVALUE, *_OF_NODES, *DEFLECTION, ROTATION)


def letters(name: str) -> str:
    """Programs write one name as "Modal mass", "ModalMass" or "modal_mass". A % stays, because it is a unit."""
    return re.sub(r"[^\w%‰]|_", "", name.lower())


def is_called(name: str, *patterns: str) -> bool:
    return bool(re.fullmatch("|".join(patterns), letters(name)))
