"""What the agent says of a monitor. The published JSON Schemas are derived from these classes.

A field without a default is in every release's payloads. Subscribers may rely on the values of
each Literal, so a new value needs a feature that the user has turned on.
"""

from typing import Annotated, Any, ClassVar, Literal

from msgspec import Meta, Struct

LifecycleState = Literal[
    "normal", "unacknowledged", "acknowledged", "returned", "shelved", "out_of_service"
]
ShownState = Annotated[
    Literal[LifecycleState, "stale", "degraded", "learning", "stopped", "unknown_mode"],
    Meta(description="The lifecycle's state; in place of normal, why the monitor cannot see."),
]
EventKind = Literal[
    "raised", "cleared", "acknowledged", "shelved", "unshelved", "reset", "disabled", "enabled"
]
ConditionName = Literal["ok", "waiting", "learning", "stale", "degraded", "stopped", "unknown_mode"]
Severity = Literal["critical", "major", "minor", "warning"]
UnixTime = Annotated[float, Meta(description="Unix seconds.")]
Count = Annotated[int, Meta(ge=0)]
Description = Annotated[str, Meta(description="What the monitor watches, from the config.")]
Advice = Annotated[str, Meta(description="What to do on an alarm, from the config.")]
Side = Annotated[str, Meta(extra_json_schema={"enum": ["x", "y"]})]
AdvisoryKind = Annotated[
    str, Meta(extra_json_schema={"enum": ["shifted", "noisy", "frozen", "missing"]})
]


class SensorWeight(Struct, frozen=True):
    """Sensors whose weights have the same sign rise and fall together."""

    name: str
    weight: Annotated[float, Meta(extra_json_schema={"minimum": -1, "maximum": 1})]


Pattern = Annotated[
    list[SensorWeight], Meta(description="The sensors that carry the link, the heaviest first.")
]


class Finding(Struct, frozen=True, kw_only=True):
    """A diagnosis, as events and alarms carry it."""

    further_findings: ClassVar[tuple[str, ...]] = ()

    x: Pattern
    y: Pattern
    strength: Annotated[
        float | None, Meta(description="The change in covariance along the pattern, scaled.")
    ]
    since: Annotated[float | None, Meta(description="The estimated start, in Unix seconds.")]
    scale: Annotated[
        int | None, Meta(description="The link shows best in means of this many rows.")
    ] = None
    leader: Annotated[Side | None, Meta(description="The side that moves first.")] = None
    delay: Annotated[Count, Meta(description="About how many rows it leads by.")] = 0
    mode: Annotated[str | None, Meta(description="The mode in which the link shows.")] = None

    def finding_fields(self) -> dict[str, Any]:
        """As keyword arguments, to pass the diagnosis on to another message."""
        names = Finding.__struct_fields__ + self.further_findings
        return {name: getattr(self, name) for name in names}


NO_FINDING = Finding(x=[], y=[], strength=None, since=None)


class Cause(Finding, frozen=True):
    """Why the score rose above the limit."""

    message: str


class Event(Finding, frozen=True):
    """One transition of an alarm."""

    channel: ClassVar[str] = "event"  # the last level of its topic

    id: Annotated[str, Meta(description="The same on every delivery.")]
    monitor: str
    event: EventKind
    state: Annotated[LifecycleState, Meta(description="After the event.")]
    severity: Severity
    subgroup: Count
    time: UnixTime
    score: float | None
    message: str
    became_normal: Annotated[
        bool, Meta(description="The alarm cleared although its cause goes on.")
    ] = False
    description: Description = ""
    advice: Advice = ""


class AlarmState(Finding, frozen=True):
    """The present state of a monitor's alarm, and whether the monitor can see."""

    active: bool
    state: ShownState
    condition: ConditionName
    reason: str
    severity: Severity
    id: Annotated[str | None, Meta(description="Of the event that raised it.")]
    time: Annotated[float | None, Meta(description="When it was raised, in Unix seconds.")]
    message: str
    shelved_until: UnixTime | None
    description: Description = ""
    advice: Advice = ""


class SensorReading(Struct, frozen=True):
    """A sensor that is not where it should be. The values are in its own units."""

    side: Side
    name: str
    kind: Annotated[str, Meta(description="Such as high, low, noisy or oscillating.")]
    actual: Annotated[float, Meta(description="A reading; if noisy or oscillating, its spread.")]
    expected: float


Scope = Annotated[
    Literal["x", "y", "both"] | None, Meta(description="The side or sides with unusual sensors.")
]
Readings = Annotated[list[SensorReading], Meta(description="The worst first.")]


class FaultCause(Cause, frozen=True):
    """Why the fault score rose above the limit."""

    further_findings = ("scope", "sensors")

    scope: Scope = None
    sensors: Readings = []


class FaultEvent(Event, frozen=True):
    """One transition of a fault alarm. The fields that describe a link are empty."""

    channel = "fault_event"
    further_findings = FaultCause.further_findings

    scope: Scope = None
    sensors: Readings = []


class FaultState(AlarmState, frozen=True):
    """The present state of a monitor's fault alarm. The fields that describe a link are empty."""

    further_findings = FaultCause.further_findings

    scope: Scope = None
    sensors: Readings = []


EVENT_TYPES: dict[str, type[Event]] = {kind.channel: kind for kind in (Event, FaultEvent)}


class ChartPoint(Struct, frozen=True, omit_defaults=True):
    """The score of one subgroup."""

    subgroup: Annotated[int, Meta(ge=1)]
    time: UnixTime
    score: Annotated[float, Meta(ge=0, description="Above 1 is a signal.")]
    mode: Annotated[str, Meta(description="Only if the model has modes.")] = ""


class SensorAdvisory(Struct, frozen=True):
    """One sensor that is unlike its history."""

    side: Side
    name: str
    kind: AdvisoryKind
    size: Annotated[
        float | None,
        Meta(
            description="Of a shift, in the sensor's units; of noise, as a multiple of the usual."
        ),
    ] = None
    direction: Annotated[str | None, Meta(description="Of a shift: high or low.")] = None


class CommonCause(Struct, frozen=True):
    """Sensors of one side that have begun to move together, without the other side."""

    side: Side
    sensors: list[str]


class Advisories(Struct, frozen=True):
    """What is unusual, but is no alarm."""

    sensors: list[SensorAdvisory]
    common_causes: list[CommonCause] = []


class Reply(Struct, frozen=True):
    """The answer to a command."""

    id: str | None
    monitor: str
    command: str
    ok: bool
    error: str | None
    user: str
    comment: str
    time: UnixTime
    state: Annotated[
        LifecycleState,
        Meta(description="Of the link alarm, unless only the fault alarm was meant."),
    ]
