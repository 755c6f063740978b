"""The free vibration of a bridge, and the receptance of a track."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxbridge.bridges.base import Guideway
from jaxbridge.core.errors import InputError
from jaxbridge.core.parameters import Real
from jaxbridge.core.request import Case
from jaxbridge.sweep.job import check_concrete, check_kind, positions
from jaxbridge.sweep.single_case import run_kernel
from jaxbridge.track.model import Track

if TYPE_CHECKING:
    import xarray

_FREQUENCIES = Real(name="frequencies", unit="Hz", meaning="", at_least=0, listed="allowed")

