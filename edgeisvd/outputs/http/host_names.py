"""The names under which the page may be asked for.

Any web site can make its own name point at this machine, and then read the page through a
visitor's browser (DNS rebinding). Such a request carries the site's name in its `Host` header.
"""

import ipaddress
import re
import socket
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from pathlib import Path

# Nobody can register a name in these.
PRIVATE_DOMAINS = ("local", "localdomain", "lan", "home", "home.arpa", "internal")
HOST = re.compile(r"(?:\[(?P<address>[^]]+)\]|(?P<name>[^:]*))(?::[0-9]*)?")


def _plain(name: str) -> str:
    return name.lower().rstrip(".")


class HostNames:
    """Addresses, names without a dot, this machine's own names, and those of the config."""

    def __init__(self, listening: str, configured: Iterable[str]) -> None:
        # A name may have been copied from a browser, with its scheme, port and path.
        self._public = {_plain(re.sub(r"^\w+://|/.*", "", name)) for name in configured}
        self._configured = {_plain(name.partition(":")[0]) for name in (listening, *self._public)}

    def allows(self, header: str) -> bool:
        if not (host := HOST.fullmatch(header.strip())):
            return False
        name = _plain(host["address"] or host["name"])
        with suppress(ValueError):
            ipaddress.ip_address(name)
            return True
        if "." not in name or name.endswith(".localhost") or name in self._configured:
            return True
        return name in self._of_this_machine() or name == self._full_name

    def is_own_origin(self, origin: str, header: str) -> bool:
        """Whether a page of this `Origin` is ours. A proxy may have changed the `Host` header."""
        place = origin.partition("://")[2]
        return bool(place) and (place == header or _plain(place) in self._public)

    def _of_this_machine(self) -> set[str]:
        hostname, domains = _plain(socket.gethostname()), [*PRIVATE_DOMAINS]
        with suppress(OSError):  # the network may give its domain long after the start
            resolver = Path("/etc/resolv.conf").read_text(errors="replace")
            domains += " ".join(re.findall(r"^(?:search|domain)\s(.*)", resolver, re.M)).split()
        return {hostname, *(_plain(f"{hostname.partition('.')[0]}.{end}") for end in domains)}

    @cached_property
    def _full_name(self) -> str:
        """It may need a name server, so it is asked for only when nothing else fits."""
        return _plain(socket.getfqdn())
