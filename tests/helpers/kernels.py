"""The sets of compiled kernels that this processor can run."""

from edgeisvd import ISVDChart

BEST = ISVDChart(1, 1)._kernels
KERNELS = sorted({"portable", BEST, "avx2" if BEST == "avx512" else BEST})
