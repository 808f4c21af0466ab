"""What the layers above need of a model, beyond its public attributes."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, cast

from edgeisvd.spc.diagnosis.normal_links import normal_links as normal_links
from edgeisvd.spc.fit.stops import guess_run_condition as guess_run_condition
from edgeisvd.spc.model import Model, with_modes
from edgeisvd.spc.rows.operation import Operation
from edgeisvd.spc.summary import findings as findings

METHOD_OPTIONS = ("lam", "rank", "patterns", "scale")  # those of `fit` that suit one method only


def operation_of(model: Model) -> Operation:
    return model._operation


def stored_features(model: Model) -> Any:
    return model._features


def with_features(model: Model, stored: Any) -> Model:
    return replace(model, _features=stored)


def with_missing(model: Model, markers: Iterable[str]) -> Model:
    return replace(model, missing=tuple(markers))


def adjusted(model: Model, limit_factor: float, fault_sides: str) -> Model:
    """Return a model to score with, and not to store.

    Its limits are multiplied by the factor, and only faults of "x", "y" or "both" signal.
    """
    if limit_factor == 1 and fault_sides == "both":
        return model
    modes = {
        name: adjusted(cast(Model, mode), limit_factor, fault_sides)
        for name, mode in model._modes.items()
    }
    return replace(
        model,
        _link=model._link.with_limits(limit_factor),
        _faults=model._faults and model._faults.with_limits(limit_factor).watching(fault_sides),
        _usual_score=model._usual_score / limit_factor,
        _modes=modes,
    )


def usual_score(model: Model, mode: str) -> float:
    """The median score of normal operation."""
    return model._by_mode[mode]._usual_score


def finds_faults(model: Model) -> bool:
    """A classic model has no fault detector, nor has one that an earlier release has fitted."""
    return any(mode._faults for mode in model._by_mode.values())


def usual_fault_score(model: Model, mode: str) -> float:
    faults = model._by_mode[mode]._faults
    return faults.usual_score if faults else 0.0


def settling_subgroups(model: Model, mode: str, span: int) -> int:
    """How long an empty chart needs to show a link at this time scale, or a faster one."""
    return model._by_mode[mode]._link.settling_subgroups(span)


def history_rows(model: Model, mode: str) -> int:
    """The rows that the mode was fitted on, or else the commonest mode."""
    modes = model._by_mode
    return modes.get(mode, next(iter(modes.values()))).rows + abs(model.lag)


def fit_options(model: Model) -> dict[str, Any]:
    """The arguments of `fit` that would make a model like this one from another history."""
    options = {"subgroup": model.subgroup, "method": model.method} | model._choices
    return options if options.get("false_alarm_every") else options | {"arl0": model.arl0}


def with_new_modes(old: Model, new: Model) -> Model:
    """Return the old model, with the new one's modes added or put in place of its own."""
    added = {name: replace(mode, period=old.period) for name, mode in new._modes.items()}
    model = with_modes({**old._modes, **added}, old._operation, [])
    assert isinstance(model, Model)
    return replace(model, missing=old.missing)
