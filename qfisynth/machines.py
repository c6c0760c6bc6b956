"""Machines other than IBM's go wherever a backend goes."""

from circuits.devices.machine import Machine
from circuits.devices.ready import neutral_atoms, nv_centre, trapped_ions
from qfisynth._files.machine import load

__all__ = ["Machine", "load", "neutral_atoms", "nv_centre", "trapped_ions"]
