"""What the agent says of itself. The published JSON Schema is derived from these classes."""

from typing import Annotated

from msgspec import Meta, Struct

from edgeisvd.engine.messages import ConditionName, Count, ShownState, UnixTime

Dropped = Annotated[
    dict[str, Count], Meta(description="Counts by cause; a cause appears once it has occurred.")
]


class LearningProgress(Struct, frozen=True):
    """Rows collected for a new model."""

    rows: Count
    of: Count


class FaultStatus(Struct, frozen=True):
    """A monitor's fault alarm."""

    active: bool
    state: ShownState
    score: Annotated[float | None, Meta(description="Null while the chart is empty or paused.")]


class MonitorStatus(Struct, frozen=True):
    """One monitor's state and counters."""

    active: bool
    state: ShownState
    condition: ConditionName
    subgroup: Count
    score: Annotated[float | None, Meta(description="Null while the chart is empty or paused.")]
    paired: Count
    pending: Count
    dropped: Dropped
    learning: LearningProgress | None
    mode: Annotated[str | None, Meta(description="The present one, while the plant runs.")] = None
    fault: Annotated[FaultStatus | None, Meta(description="Null if it has no such alarm.")] = None


class SubsystemStatus(Struct, frozen=True):
    """One subsystem's messages."""

    received: Count
    dropped: Dropped
    noted: Annotated[Dropped, Meta(description="What was guessed, or left out of a message.")] = {}


class StorageStatus(Struct, frozen=True):
    """Whether the state can be written, and which damaged files were set aside."""

    ok: bool
    problem: str | None
    set_aside: list[str]


class OutboxStatus(Struct, frozen=True):
    """Events that some broker has yet to confirm, and those lost to a full outbox."""

    waiting: Count
    dropped: Count


class Status(Struct, frozen=True):
    """The agent's health and counters."""

    online: Annotated[bool, Meta(description="The will holds only this.")]
    version: str
    time: UnixTime
    uptime: float
    refused_topics: list[str]
    config_problem: str | None
    storage: StorageStatus
    outbox: OutboxStatus
    dropped: Dropped
    subsystems: dict[str, SubsystemStatus]
    monitors: dict[str, MonitorStatus]
    outputs: Annotated[list[str], Meta(description="Why an optional one is out of order.")] = []
    unsent: Annotated[Dropped, Meta(description="Our messages that a broker did not take.")] = {}
