"""Keeps the definitions of features with a model."""

from collections.abc import Mapping

import msgspec

from edgeisvd.errors import InputError
from edgeisvd.features.maps import Surface
from edgeisvd.features.waves import Spectrum
from edgeisvd.spc.interface import stored_features, with_features
from edgeisvd.spc.model import Model

Feature = Spectrum | Surface
Features = dict[str, Feature]  # by the array's name


def attach(
    model: Model, x: Mapping[str, Feature] | None = None, y: Mapping[str, Feature] | None = None
) -> Model:
    """Return the model with a record of how its features were made, for `replay` and the agent.

    x, y: each array's definition, by the array's name. The model's sensors must have their `names`.

    >>> import numpy as np, edgeisvd
    >>> vib, rng = Spectrum(64, bands=2), np.random.default_rng(0)
    >>> x, y = vib(rng.normal(size=(500, 64))), rng.normal(size=(500, 2))
    >>> model = edgeisvd.fit(x, y, method="classic", x_names=vib.names("vib"))
    >>> "vib: spectrum" in attach(model, x={"vib": vib}).summary()
    True
    """
    sides = [dict(x or {}), dict(y or {})]
    for side, features, used in zip("xy", sides, in_use(model, sides), strict=True):
        for name in sorted(features.keys() - used.keys()):
            example = features[name].names(name)[0]
            raise InputError(f"the model's {side} has no feature of {name!r}, such as {example!r}")
    return with_features(model, msgspec.to_builtins(sides))


def in_use(model: Model, sides: list[Features]) -> list[Features]:
    """Return those of x's and y's definitions that give any of the model's sensors."""
    return [
        {
            name: feature
            for name, feature in features.items()
            if not sensors.isdisjoint(feature.names(name))
        }
        for features, sensors in zip(sides, ({*model.x_names}, {*model.y_names}), strict=True)
    ]


def features_of(model: Model | None) -> list[Features]:
    """Return x's definitions and y's."""
    try:
        return msgspec.convert((model and stored_features(model)) or [{}, {}], list[Features])
    except msgspec.ValidationError as error:
        raise InputError(f"the model's features cannot be used: {error}") from None


def sensors_for(names: list[str] | tuple[str, ...], features: Features) -> list[str]:
    """Put each array's features in its place."""
    return [sensor for n in names for sensor in (features[n].names(n) if n in features else [n])]
