"""What edgeisvd raises when the fault lies in what it was given."""

from collections.abc import Iterable
from difflib import get_close_matches
from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """The data, a file or a setting is wrong. The message names the cause."""


class FitWarning(UserWarning):
    """The model was made, but its history gives a reason for doubt."""


def nearest(word: str, choices: Iterable[str]) -> str:
    """Return ' (did you mean ...?)' for a near miss, and otherwise nothing."""
    by_fold = {choice.casefold(): choice for choice in choices}
    matches = get_close_matches(word.casefold(), by_fold, n=1)
    return f" (did you mean {by_fold[matches[0]]!r}?)" if matches else ""


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs the {extra!r} extra ({error}); "
            f"in the edgeisvd folder run: pip install '.[{extra}]'"
        ) from None
