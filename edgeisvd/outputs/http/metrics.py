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
        status = self._status
        monitors, subsystems = status.monitors.items(), status.subsystems.items()
        for name, meaning, number in (
            ("online", "1 while connected and subscribed", status.online),
            ("storage_ok", "1 while the state can be written", status.storage.ok),
            ("outputs_ok", "1 while every output works", not status.outputs),
            ("outbox_waiting", "Events not yet delivered", status.outbox.waiting),
            ("outbox_dropped_total", "Events lost to a full outbox", status.outbox.dropped),
        ):
            yield _family(name, meaning, [], [([], number)])
        for name, meaning, key in (
            ("subgroups_total", "Subgroups scored", "subgroup"),
            ("paired_total", "Rows paired", "paired"),
            ("pending", "Samples waiting for a partner", "pending"),
            ("alarm_active", "1 while the alarm is active", "active"),
        ):
            yield _family(name, meaning, ["monitor"], [([n], getattr(m, key)) for n, m in monitors])
        # An old score would read as normal, so a monitor without data has none.
        scores = [
            ([n], m.score) for n, m in monitors if m.condition != "stale" and m.score is not None
        ]
        yield _family("score", "The statistic over its limit", ["monitor"], scores)
        for key in ("state", "condition"):
            rows: Rows = [([n, getattr(m, key)], 1) for n, m in monitors]
            yield _family(key, f"1 for the present {key}", ["monitor", key], rows)
        received = [([n], s.received) for n, s in subsystems]
        yield _family("messages_total", "Messages received", ["subsystem"], received)
        for name, label, owners in (
            (
                "messages",
                "subsystem",
                [(n, s.dropped) for n, s in subsystems] + [("", status.dropped)],
            ),
            ("samples", "monitor", [(n, m.dropped) for n, m in monitors]),
        ):
            rows = [([n, cause], count) for n, o in owners for cause, count in o.items()]
            yield _family(f"{name}_dropped_total", f"Dropped {name}", [label, "cause"], rows)
        rows = [([n, cause], count) for n, s in subsystems for cause, count in s.noted.items()]
        yield _family("noted_total", "Guesses and fields left out", ["subsystem", "cause"], rows)


def exposition(status: Status) -> bytes:
    registry = CollectorRegistry()
    registry.register(_StatusCollector(status))
    return generate_latest(registry)
