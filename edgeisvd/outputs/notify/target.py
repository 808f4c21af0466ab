"""A `[notify.NAME]` table with its secrets read. No message here shows any part of them."""

import re
import socket
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import Self
from urllib.parse import urlsplit

from edgeisvd.config.loaded import LoadedConfig
from edgeisvd.config.secrets import read_secret
from edgeisvd.config.tables import Notify
from edgeisvd.errors import InputError, import_extra
from edgeisvd.outputs.notify.delivery import Parcel, is_webhook
from edgeisvd.outputs.notify.wording import Notice

EVENTS_FOR_PEOPLE = ("raised", "cleared", "reset")
SEVERITIES = ("warning", "minor", "major", "critical")


def reader_name(target: str) -> str:
    """That of its cursor in the outbox."""
    return f"notify.{target}"


@dataclass(frozen=True)
class Target:
    """Where notifications go, and which."""

    name: str
    settings: Notify
    page_url: str  # of the agent's page, or empty
    url: str = field(repr=False)
    token: str = field(repr=False)

    @classmethod
    def read(cls, name: str, loaded: LoadedConfig) -> Self:
        table = loaded.config.notify[name]
        try:
            url = (table.url or read_secret("url", table.url_file, table.url_env) or "").strip()
            token = (read_secret("token", table.token_file, table.token_env) or "").strip()
            _refuse_unless_usable(url, token, table)
        except InputError as error:
            raise InputError(f"[notify.{name}] {error}") from None
        return cls(name, table, (table.page_url or _own_page(loaded)).rstrip("/"), url, token)

    def wants(self, monitor: str, kind: str) -> bool:
        return kind in self.settings.kinds and monitor in (self.settings.monitors or (monitor,))

    def wants_event(self, event: str, severity: str) -> bool:
        events = self.settings.events or ((event,) if is_webhook(self.url) else EVENTS_FOR_PEOPLE)
        least = SEVERITIES.index(self.settings.min_severity)
        return event in events and SEVERITIES.index(severity) >= least

    def parcel(self, notice: Notice | None = None) -> Parcel:
        ca_file = self.settings.ca_file
        content = (notice.title, notice.body, notice.as_json()) if notice else ()
        return Parcel(self.url, self.token, str(ca_file) if ca_file else None, *content)


def _refuse_unless_usable(url: str, token: str, table: Notify) -> None:
    if not re.fullmatch(r"[a-zA-Z][\w+.-]*://[^\r\n]*", url):
        raise InputError("its URL must be one line that starts like https:// or mailtos://")
    if not is_webhook(url):
        if token or table.ca_file:
            raise InputError("a token and a ca_file are only for http:// and https://")
        if not find_spec("apprise"):  # the agent itself never loads it
            import_extra("apprise", "notify")
        return
    try:
        parts = urlsplit(url)
        is_whole = parts.hostname and parts.port != 0 and re.fullmatch(r"[!-~]+", url)
    except ValueError:
        is_whole = None
    if not is_whole:
        raise InputError("its URL needs a host and a valid port, and must be ASCII without spaces")
    if not re.fullmatch(r"[ -~]*", token):
        raise InputError("its token must be one line of ASCII")
    if table.ca_file and not table.ca_file.is_file():
        raise InputError(f"there is no ca_file {table.ca_file}")


def _own_page(loaded: LoadedConfig) -> str:
    if not (http := loaded.config.http):
        return ""
    host = socket.gethostname() if http.host in ("0.0.0.0", "::", "") else http.host
    host = http.names[0] if http.names else f"[{host}]" if ":" in host else host
    return f"http://{host}:{http.port + loaded.shard.number - 1}"
