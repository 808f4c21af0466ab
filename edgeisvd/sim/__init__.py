"""Simulated plants, for trying edgeisvd and for testing what is built on it."""

from edgeisvd.sim.fab import Fab
from edgeisvd.sim.process import Process
from edgeisvd.sim.schedule import Schedule

__all__ = ["Fab", "Process", "Schedule"]
