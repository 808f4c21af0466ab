"""Turns waveforms and maps into a few readings, which `fit` and a monitor take like any others.

>>> import numpy as np
>>> waves = np.random.default_rng(0).normal(size=(100, 1024))
>>> spectrum(waves, bands=8).shape
(100, 11)
>>> Spectrum(1024, bands=(60, 120, 240), rate=2560).names("vib")
['vib level', 'vib crest', 'vib kurtosis', 'vib 60-120 Hz', 'vib 120-240 Hz']
"""

from edgeisvd.features.definitions import attach
from edgeisvd.features.maps import Surface, surface
from edgeisvd.features.waves import Spectrum, spectrum

__all__ = ["Spectrum", "Surface", "attach", "spectrum", "surface"]
