"""Which outputs a config asks for. Each is loaded only if it is wanted, to save memory."""

from collections.abc import Iterator, Mapping
from functools import partial
from importlib import import_module
from typing import NamedTuple

from msgspec.structs import replace

from edgeisvd.config.loaded import LoadedConfig
from edgeisvd.mqtt.access import BrokerAccess
from edgeisvd.outputs.base import Context, Output
from edgeisvd.outputs.guarded import GuardedOutput


class Wanted(NamedTuple):
    """An output that the config asks for. It stays open over a reload that leaves this equal."""

    name: str  # also that of its cursor in the outbox
    place: str  # "module.Class", in this package
    arguments: tuple[object, ...]  # of that class, after the context
    depends_on: object = None
    reads_events: bool = False
    is_optional: bool = True  # so that its failure must not stop the agent

    def open(self, context: Context) -> Output:
        module, _, kind = f"edgeisvd.outputs.{self.place}".rpartition(".")
        make = partial(getattr(import_module(module), kind), context, *self.arguments)
        return GuardedOutput(self.name, make) if self.is_optional else make()


def wanted_outputs(loaded: LoadedConfig, brokers: Mapping[str, BrokerAccess]) -> Iterator[Wanted]:
    config = loaded.config
    for name, access in brokers.items():
        yield Wanted(name, "mqtt.MqttOutput", (name,), access, reads_events=True, is_optional=False)
        if device := access.broker.thin_edge:
            yield Wanted(f"thin-edge on {name}", "thin_edge.ThinEdgeOutput", (name, device), access)
    if node := config.sparkplug:
        arguments = node, BrokerAccess(brokers[node.broker].broker.with_login(node))
        yield Wanted("sparkplug", "sparkplug.SparkplugOutput", arguments, list(loaded.monitors))
    for name in config.notify:
        from edgeisvd.outputs.notify.target import Target, reader_name

        target = Target.read(name, loaded)
        yield Wanted(reader_name(name), "notify.output.NotifyOutput", (target,), reads_events=True)
    if http := config.http:
        port = http.port + loaded.shard.number - 1
        yield Wanted("http", "http.HttpOutput", (replace(http, port=port),))
