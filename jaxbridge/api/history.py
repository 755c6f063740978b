"""One case in full: `history`."""

import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from jaxbridge.bridges.base import Guideway
from jaxbridge.core.errors import StudyWarning
from jaxbridge.core.plausibility import warn_implausible
from jaxbridge.core.quantities import MOTION
from jaxbridge.core.request import Solver
from jaxbridge.sweep.job import Job
from jaxbridge.sweep.plausibility import excessive_deflection
from jaxbridge.sweep.single_case import run_kernel
from jaxbridge.traffic.base import Traffic

if TYPE_CHECKING:
    import xarray

