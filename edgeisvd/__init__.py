"""Detect when two subsystems of a plant begin to move together.

>>> import edgeisvd
>>> from edgeisvd.sim import Process
>>> plant = Process(p=10, q=20, seed=1)
>>> monitor = edgeisvd.fit(*plant.sample(2000), arl0=200).monitor()
>>> bool(monitor.update_many(*plant.sample(300, link=2.0)).alarm.any())
True
"""

from importlib import import_module
from typing import TYPE_CHECKING

from edgeisvd.errors import FitWarning, InputError

if TYPE_CHECKING:
    from edgeisvd.spc.chart import ISVDChart
    from edgeisvd.spc.fit.fitting import fit
    from edgeisvd.spc.model import Model, load
    from edgeisvd.spc.monitor import Monitor

__version__ = "0.3.0"
__all__ = ["FitWarning", "ISVDChart", "InputError", "Model", "Monitor", "fit", "load"]

# Loaded on first use, so that the commands can limit BLAS to one thread before NumPy starts it.
_HOMES = {
    "ISVDChart": "chart",
    "fit": "fit.fitting",
    "Model": "model",
    "load": "model",
    "Monitor": "monitor",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in ("sim", "plot", "features"):
            return import_module(f"edgeisvd.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'edgeisvd' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"edgeisvd.spc.{_HOMES[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__", "features", "plot", "sim"]
