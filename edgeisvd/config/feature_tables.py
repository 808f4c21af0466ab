"""Reads a subsystem's `[subsystem.NAME.features.ARRAY]` tables."""

from pathlib import Path
from typing import Any

import msgspec

from edgeisvd._text import listing
from edgeisvd.errors import InputError, nearest
from edgeisvd.features import Spectrum, Surface
from edgeisvd.features.definitions import Feature, Features
from edgeisvd.tables import ReadOptions, read_table

KINDS: dict[str, type[Feature]] = {"spectrum": Spectrum, "surface": Surface}


def read_features(subsystem: str, content: Any, folder: Path) -> Features:
    if not isinstance(content, dict) or not all(isinstance(t, dict) for t in content.values()):
        raise InputError(f"each array needs a table with its name, as [{subsystem}.features.vib]")
    features = {}
    for name, table in content.items():
        try:
            features[name] = _feature(table, folder)
        except (InputError, msgspec.ValidationError) as error:
            problem = (
                str(error).replace("`$.", "`").replace("Object missing required field", "needs")
            )
            raise InputError(f"[{subsystem}.features.{name}] {problem}") from None
        except OSError as error:
            problem = f"cannot read {error.filename}: {error.strerror}"
            raise InputError(f"[{subsystem}.features.{name}] {problem}") from None
    return features


def _feature(table: dict[str, Any], folder: Path) -> Feature:
    if (kind := str(table.get("kind"))) not in KINDS:
        raise InputError(f'needs kind = "spectrum" or "surface"{nearest(kind, KINDS)}')
    keys = KINDS[kind].__struct_fields__
    for key in sorted(table.keys() - {"kind", *keys}):
        hint = nearest(key, keys) or f"; a {kind} has {listing(keys)}"
        raise InputError(f"has an unknown key {key!r}{hint}")
    if isinstance(path := table.get("sites"), str) and "\0" not in path:
        sites = read_table(str(folder / path), [["x", "y"]], ReadOptions(time="none"), exact=True)
        table = table | {"sites": sites.split(sites.whole())[0].tolist()}
    return msgspec.convert(table, KINDS[kind])
