"""The status in Prometheus' text format."""

from collections.abc import Iterator, Sequence

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from edgeisvd.engine.status import Status

Rows = Sequence[tuple[list[str], float]]


def _family(name: str, meaning: str, labels: list[str], rows: Rows) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"edgeisvd_{name}", meaning, labels=labels)
    for values, number in rows:
        family.add_metric(values, float(number))
    return family


class _StatusCollector(Collector):
    """The metrics of one status."""

    def __init__(self, status: Status) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        for metrics in (_of_the_agent, _of_the_monitors, _of_the_alarms, _of_the_input):
            yield from metrics(self._status)


def _of_the_agent(status: Status) -> Iterator[Metric]:
    for name, meaning, number in (
        ("online", "1 while connected and subscribed", status.online),
        ("storage_ok", "1 while the state can be written", status.storage.ok),
        ("outputs_ok", "1 while every output works", not status.outputs),
        ("outbox_waiting", "Events not yet delivered", status.outbox.waiting),
        ("outbox_dropped_total", "Events lost to a full outbox", status.outbox.dropped),
    ):
        yield _family(name, meaning, [], [([], number)])


def _of_the_monitors(status: Status) -> Iterator[Metric]:
    monitors = status.monitors.items()
    for metric, meaning, key in (
        ("subgroups_total", "Subgroups scored", "subgroup"),
        ("paired_total", "Rows paired", "paired"),
        ("pending", "Samples waiting for a partner", "pending"),
    ):
        rows = [([name], getattr(monitor, key)) for name, monitor in monitors]
        yield _family(metric, meaning, ["monitor"], rows)
    conditions = [([name, monitor.condition], 1) for name, monitor in monitors]
    yield _family("condition", "1 for the present condition", ["monitor", "condition"], conditions)


def _of_the_alarms(status: Status) -> Iterator[Metric]:
    """A monitor without a fault alarm has none of that alarm's metrics."""
    monitors = status.monitors
    faults = {name: monitor.fault for name, monitor in monitors.items() if monitor.fault}
    for prefix, kind, alarms in (("", "link", monitors), ("fault_", "fault", faults)):
        active = [([name], alarm.active) for name, alarm in alarms.items()]
        yield _family(
            f"{prefix}alarm_active", f"1 while the {kind} alarm is active", ["monitor"], active
        )
        # An old score would read as normal, so a monitor without data has none.
        scores = [
            ([name], alarm.score)
            for name, alarm in alarms.items()
            if monitors[name].condition != "stale" and alarm.score is not None
        ]
        yield _family(
            f"{prefix}score", f"The {kind} score; above 1 is a signal", ["monitor"], scores
        )
        states = [([name, alarm.state], 1) for name, alarm in alarms.items()]
        yield _family(
            f"{prefix}state", f"1 for the {kind} alarm's state", ["monitor", "state"], states
        )


def _of_the_input(status: Status) -> Iterator[Metric]:
    subsystems = status.subsystems.items()
    received = [([name], subsystem.received) for name, subsystem in subsystems]
    yield _family("messages_total", "Messages received", ["subsystem"], received)
    messages = {name: subsystem.dropped for name, subsystem in subsystems} | {"": status.dropped}
    samples = {name: monitor.dropped for name, monitor in status.monitors.items()}
    noted = {name: subsystem.noted for name, subsystem in subsystems}
    for metric, meaning, label, by_owner in (
        ("messages_dropped_total", "Dropped messages", "subsystem", messages),
        ("samples_dropped_total", "Dropped samples", "monitor", samples),
        ("noted_total", "Guesses and fields left out", "subsystem", noted),
    ):
        rows = [
            ([owner, cause], count)
            for owner, counts in by_owner.items()
            for cause, count in counts.items()
        ]
        yield _family(metric, meaning, [label, "cause"], rows)


def exposition(status: Status) -> bytes:
    registry = CollectorRegistry()
    registry.register(_StatusCollector(status))
    return generate_latest(registry)
