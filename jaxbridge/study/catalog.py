"""The built-in models, by their `type` in a study file."""

from jaxbridge.bridges.arch import Arch
from jaxbridge.bridges.base import Guideway
from jaxbridge.bridges.beam import Beam
from jaxbridge.bridges.curved_beam import CurvedBeam
from jaxbridge.bridges.modal import Modal
from jaxbridge.bridges.portal_frame import PortalFrame
from jaxbridge.bridges.truss_beam import TrussBeam
from jaxbridge.track.model import Track
from jaxbridge.traffic.base import Traffic
from jaxbridge.traffic.mixed import MixedTraffic
from jaxbridge.traffic.vehicle_list import VEHICLES

_BRIDGES: list[type[Guideway]] = [Beam, PortalFrame, TrussBeam, CurvedBeam, Arch, Modal, Track]
BRIDGES = {model.kind: model for model in _BRIDGES}
_TRAFFIC: list[type[Traffic]] = [*VEHICLES.values(), MixedTraffic]
TRAFFIC = {model.kind: model for model in _TRAFFIC}
