"""A machine whose x sends a waveform beside a plain sensor, and whose y sends a map."""

import numpy as np

from edgeisvd import fit
from edgeisvd.features import Spectrum, Surface, attach
from helpers import plant

VIB, HEAT = Spectrum(256, (0, 120, 240, 480), 960), Surface(order=1, shape=(3, 4))
MOTOR = """
[subsystem.motor.features.vib]
kind = "spectrum"
samples = 256
bands = [0, 120, 240, 480]
rate = 960
"""
LOOP = 'features.heat = { kind = "surface", shape = [3, 4], order = 1 }'


def rows(count, link=0.0, seed=0):
    """Return the speeds, waves and images. A link ties 120-240 Hz to the images' slope."""
    rng = np.random.default_rng(seed)
    cause, unrelated = rng.normal(size=(2, count, 1))
    lines = np.fft.rfft(rng.normal(size=(count, 256)))
    lines[:, 33:65] *= np.exp(0.3 * (link * cause + (1 - link**2) ** 0.5 * unrelated))
    images = cause[..., None] * np.arange(-1.5, 2) + rng.normal(size=(count, 3, 4))
    waves = np.fft.irfft(lines).astype(np.float32).astype(float)
    return rng.normal(size=count).round(3), waves, images.round(3)


def readings(speed, waves, images):
    return np.column_stack([speed, VIB(waves)]), HEAT(images)


def model(recorded=True):
    names = {"x_names": ["speed", *VIB.names("vib")], "y_names": HEAT.names("heat")}
    fitted = fit(*readings(*rows(1000, seed=1)), method="classic", period=1, **names)
    return attach(fitted, {"vib": VIB}, {"heat": HEAT}) if recorded else fitted


def messages(speed, waves, images, first=0):
    for i, (row_speed, wave, image) in enumerate(zip(speed, waves, images, strict=True), first):
        yield "plant/motor", {"ts": plant.START + i, "speed": row_speed, "vib": wave.tolist()}
        yield "plant/loop", {"ts": plant.START + i, "heat": image.tolist()}
