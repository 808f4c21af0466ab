"""Joins the samples of x and y into rows, in bounded memory, counting all that it drops."""

from collections import Counter
from collections.abc import Sequence

from edgeisvd.ingest.pairing.base import Pair, Pairer, Pairing
from edgeisvd.ingest.pairing.by_key import KeyPairer
from edgeisvd.ingest.pairing.by_time import TimePairer
from edgeisvd.ingest.pairing.on_grid import GridPairer

__all__ = ["Pair", "Pairer", "Pairing", "make_pairer"]


def make_pairer(rules: Pairing, names: Sequence[Sequence[str]], counts: Counter[str]) -> Pairer:
    kinds: dict[str, type[Pairer]] = {"time": TimePairer, "key": KeyPairer, "grid": GridPairer}
    return kinds[rules.by](rules, names, counts)
