"""The secret that lets the page send commands."""

import os
import re
import secrets
from pathlib import Path

from edgeisvd.errors import InputError

USUAL_NAME = "page.secret"
SHORTEST, LONGEST = 12, 200  # characters
LETTERS = "abcdefghjkmnpqrstuvwxyz23456789"  # none is like another, since people type them


def make_secret(path: Path) -> None:
    """Write one of about 99 bits that only this user can read, unless the file is there already."""
    groups = ("".join(secrets.choice(LETTERS) for _ in range(5)) for _ in range(4))
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        return
    try:
        with open(descriptor, "w") as file:
            file.write("-".join(groups) + "\n")
    except OSError:
        path.unlink()
        raise


def read_secret(path: Path) -> str:
    try:
        with open(path, "rb") as file:
            content = file.read(8 * LONGEST)
    except OSError as error:
        raise InputError(f"cannot read the secret_file {path}: {error.strerror}") from None
    is_wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))  # as PowerShell writes it
    secret = content.decode("utf-16" if is_wide else "utf-8-sig", "replace").strip()
    if not re.fullmatch(rf"[ -~]{{{SHORTEST},{LONGEST}}}", secret):
        raise InputError(
            f"the secret_file {path} must hold one line of {SHORTEST} to {LONGEST} ASCII characters"
        )
    return secret
