"""The tables of the config file. firmware_config/edgeisvd.toml explains every key."""

from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, Struct, field
from msgspec.structs import replace

from edgeisvd.ingest.dialects import Subsystem

Seconds = Annotated[float, Meta(ge=0, le=1e9)]
SomeSeconds = Annotated[float, Meta(ge=1e-3, le=1e9)]
Count = Annotated[int, Meta(ge=1, le=10**7)]
Rows = Annotated[int, Meta(ge=10, le=100_000)]
Text = Annotated[str, Meta(max_length=2000)]
Port = Annotated[int, Meta(ge=1, le=65535)]

COMMANDS = ("acknowledge", "shelve", "unshelve", "reset", "relearn", "disable", "enable", "mark")

NOTIFY_KINDS = ("link", "fault", "unwatched")
NOTIFY_EVENTS = (
    "raised",
    "cleared",
    "acknowledged",
    "shelved",
    "unshelved",
    "reset",
    "disabled",
    "enabled",
)


class ConfigTable(Struct, frozen=True, forbid_unknown_fields=True):
    """A table of the config. An unknown key is an error."""


class AgentSettings(ConfigTable, frozen=True):
    """`[agent]`."""

    id: str
    state_dir: Path = Path("state")
    sync_interval: SomeSeconds = 5.0
    status_interval: SomeSeconds = 5.0
    chart_interval: Seconds = 0.0
    outbox_size: Count = 10_000
    commands: tuple[str, ...] = ()
    max_shelve: SomeSeconds = 86400.0
    evidence_count: Annotated[int, Meta(ge=0, le=10_000)] = 100
    evidence_megabytes: Annotated[float, Meta(gt=0, le=1e6)] = 50.0
    learning_megabytes: Annotated[float, Meta(gt=0, le=1e6)] = 40.0


class Login(ConfigTable, frozen=True, kw_only=True):
    """`[tools]`, and the same keys in the other tables: who a client is to the broker."""

    username: str | None = None
    password_file: Path | None = None
    password_env: str | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    @property
    def user(self) -> tuple[str | None, Path | None]:
        return self.username, self.cert_file

    @property
    def has_login(self) -> bool:
        return any(self.user)


class Broker(Login, frozen=True):
    """`[broker]` or `[upstream]`."""

    host: str = "127.0.0.1"
    port: Port | None = None
    protocol: Literal["3.1.1", "5"] = "3.1.1"
    keepalive: Annotated[int, Meta(ge=2, le=65535)] = 30
    client_id: str | None = None
    tls: bool | None = None
    ca_file: Path | None = None
    thin_edge: str | None = None
    transport: Literal["tcp", "websockets"] = "tcp"
    websocket_path: str | None = None
    alpn: str | None = None

    @property
    def uses_tls(self) -> bool:
        return bool(self.ca_file or self.cert_file or self.alpn) if self.tls is None else self.tls

    @property
    def address(self) -> tuple[str, int]:
        plain, secure = (1883, 8883) if self.transport == "tcp" else (80, 443)
        return self.host, self.port or (secure if self.uses_tls else plain)

    def with_login(self, login: Login | None) -> "Broker":
        """Return the same broker for another user. A certificate or a username may stay."""
        keys: tuple[str, ...] = ()
        if login and login.username:
            keys += ("username", "password_file", "password_env")
        if login and login.cert_file:
            keys += ("cert_file", "key_file")
        return replace(self, **{key: getattr(login, key) for key in keys})

    def __str__(self) -> str:
        return "{}:{}".format(*self.address)


class AlarmRules(ConfigTable, frozen=True, kw_only=True):
    """The keys of a monitor that turn scores into an alarm, and say what goes with it."""

    on_delay: Count = 1
    off_delay: Count = 10
    deadband: Annotated[float, Meta(ge=0, lt=1)] | None = None
    latch: bool = False
    severity: Literal["critical", "major", "minor", "warning"] = "major"
    limit_factor: Annotated[float, Meta(ge=0.5, le=100)] = 1.0
    fault_alarm: bool | Literal["x", "y"] = True
    fault_severity: Literal["critical", "major", "minor", "warning"] | None = None
    description: Text = ""
    advice: Text = ""
    evidence_before: Rows | None = None
    evidence_after: Rows | None = None


class MonitorSettings(AlarmRules, frozen=True, kw_only=True):
    """`[monitor.NAME]`."""

    x: str
    y: str
    model: Path
    pair_by: Literal["time", "key", "grid"] = "time"
    tolerance: Seconds | None = None
    interval: SomeSeconds | None = None
    max_age: SomeSeconds | None = None
    settle: Seconds = 2.0
    max_wait: SomeSeconds = 604800.0
    max_pending: Count = 10_000
    stale_after: SomeSeconds | None = None
    # These three take the place of the model's own.
    run_when: str | None = None
    warm_up: Annotated[int, Meta(ge=0, le=10**7)] | None = None
    mode_by: str | None = None
    learn: Count | None = None
    # Arguments of the agent's own fits. Those left out are the old model's, or the defaults.
    subgroup: Count | None = None
    arl0: Annotated[float, Meta(gt=2, le=1e12)] | None = None
    false_alarm_every: str | None = None
    method: Literal["robust", "classic"] | None = None
    follow: bool | None = None


class Http(ConfigTable, frozen=True):
    """`[http]`."""

    port: Port
    host: str = "127.0.0.1"
    names: tuple[str, ...] = ()
    secret_file: Path | None = None


class Sparkplug(Login, frozen=True):
    """`[sparkplug]`."""

    group: str
    node: str | None = None
    primary_host: str | None = None
    broker: Literal["broker", "upstream"] = "broker"


class Notify(ConfigTable, frozen=True):
    """`[notify.NAME]`."""

    url: str | None = None
    url_file: Path | None = None
    url_env: str | None = None
    token_file: Path | None = None
    token_env: str | None = None
    ca_file: Path | None = None
    monitors: tuple[str, ...] = ()
    kinds: tuple[str, ...] = ("link", "fault")
    events: tuple[str, ...] = ()
    min_severity: Literal["critical", "major", "minor", "warning"] = "warning"
    unwatched_after: Seconds = 300.0
    most_per_hour: Annotated[float, Meta(ge=1, le=1e6)] = 60.0
    page_url: str | None = None


class Config(ConfigTable, frozen=True):
    """The whole file."""

    agent: AgentSettings
    subsystem: dict[str, Subsystem]
    monitor: dict[str, MonitorSettings]
    broker: Broker = field(default_factory=Broker)
    upstream: Broker | None = None
    http: Http | None = None
    sparkplug: Sparkplug | None = None
    tools: Login | None = None
    notify: dict[str, Notify] = {}

    @property
    def prefix(self) -> str:
        return f"edgeisvd/{self.agent.id}/"
