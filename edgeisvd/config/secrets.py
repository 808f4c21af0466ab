"""Reads a secret from the file or the environment variable that the config names."""

import os
from pathlib import Path

from edgeisvd.errors import InputError


def read_secret(what: str, path: Path | None, variable: str | None) -> str | None:
    """`what` is the start of the config's keys, such as "password" for `password_file`."""
    if variable:
        if variable not in os.environ:
            raise InputError(f"the environment variable {variable}, for the {what}, is not set")
        return os.environ[variable]
    if not path:
        return None
    try:
        return path.read_text("utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise InputError(f"cannot read the {what}_file {path}: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"cannot read the {what}_file {path}: save it as UTF-8") from None
