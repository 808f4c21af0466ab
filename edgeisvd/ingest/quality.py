"""Tells good readings from bad by their quality flag or status code."""

import re
from collections.abc import Iterable

from edgeisvd._values import reading
from edgeisvd.ingest.sample import Notes

_STATUS_CODE = re.compile(r"(?:^|\()0x([0-9a-f]{1,8})\)?$")
_STATUS_WORD = re.compile(r"(?:^|\bstatus_?)(good|ok|valid|bad|uncertain|invalid)")
_PARTS_OF_STATUS = ("Symbol", "symbol", "name", "Code", "code", "value")
_OPC_DA_BAD = frozenset({*range(0, 33, 4), 64, 68})
# OPC UA's own names for a field with a status code, in which 0 is good.
STATUS_CODE_FIELDS = ("StatusCode", "statusCode", "statuscode", "status_code")


def _unwrapped(flag: object) -> object:
    """OPC UA's JSON has {"Code": 2147811328, "Symbol": "Bad..."}, and leaves a code of 0 out."""
    if type(flag) is not dict:
        return flag
    return next((flag[part] for part in _PARTS_OF_STATUS if part in flag), None) if flag else "good"


def status_is_good(flag: object) -> bool | None:
    """Read a status in words, such as OPC UA's "... StatusGood (0x0)". None if it is none."""
    if not isinstance(flag, str):
        return None
    text = flag.strip().lower()
    if word := _STATUS_WORD.search(text):
        return word[1] in ("good", "ok", "valid")
    # OPC UA's severity is in the top two bits.
    code = _STATUS_CODE.search(text[-12:])
    return int(code[1], 16) >> 30 == 0 if code and len(text) > 4 else None


def _code_is_good(flag: object) -> bool | None:
    """Read a number that can only be an OPC UA status code. None if it is any other."""
    number = reading(flag)
    if number is None or not -(2**31) <= number < 2**32 or number % 1:
        return None
    code = int(number) % 2**32
    severity, subcode, details = code >> 30, code >> 16 & 0x3FFF, code & 0xFFFF
    is_code = code > 0xFFFF and severity < 3 and subcode < 0x200 and (details & 0x3FFF) < 0x800
    return severity == 0 if is_code else None


def is_bad_code(flag: object) -> bool:
    """Whether it is an OPC UA status code, as a number or an object, and not a good one."""
    if type(flag) is dict:
        return is_bad_status(flag)
    return _code_is_good(flag) is False


def is_bad_status(flag: object) -> bool:
    """Whether it is a status that is certainly not good, as a code or in words."""
    flag = _unwrapped(flag)
    return status_is_good(flag) is False or _code_is_good(flag) is False


def is_good(flag: object) -> bool:
    """Read a quality flag: true, 1, OPC DA's 192 to 255, or a status as a code or in words."""
    if type(flag) is dict and reading(flag := _unwrapped(flag)) == 0:
        return True
    if (said := status_is_good(flag)) is not None:
        return said
    number = reading(flag)
    return number is not None and (number == 1 or 192 <= number < 256 or bool(_code_is_good(flag)))


def _comparable(flag: object) -> object:
    flag = _unwrapped(flag)
    return str(flag).strip().lower() if (number := reading(flag)) is None else number


class Quality:
    """Reads one subsystem's flags. `good` are the config's, which take the place of the rules.

    OPC DA calls 0 bad, and OPC UA calls it good. So 0 is good only in a field with one of
    OPC UA's names, and there only until the sender shows that it has another flag for good.
    """

    def __init__(self, good: Iterable[object], notes: Notes) -> None:
        self._good, self._notes = {*map(_comparable, good)}, notes
        self._has_been_good = False  # by a flag that OPC UA does not use

    def is_bad(self, flag: object, field: str, is_flag: bool = True) -> bool:
        """Unless it `is_flag`, the field may hold something else, such as a product's grade."""
        if flag is None:
            return False
        if self._good:
            return _comparable(flag) not in self._good
        if flag is True or is_good(flag):
            self._has_been_good = self._has_been_good or flag is True or reading(flag) in (1, 192)
            return False
        if not (is_flag or is_bad_status(flag) or reading(flag) in _OPC_DA_BAD):
            return False
        if flag is False or self._has_been_good or reading(flag) != 0:
            return True
        if field.rpartition(".")[2] in ("Status", *STATUS_CODE_FIELDS):
            self._notes.tell("0 in {} is read as good, as in OPC UA; see good_quality", field)
            return False
        self._notes.tell("0 in {} is read as bad; if it means good, set good_quality = [0]", field)
        return True
