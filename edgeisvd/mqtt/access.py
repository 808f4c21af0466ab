"""Sets up a paho client from a `[broker]` table."""

import os
import socket
import ssl
from typing import Any

from paho.mqtt.client import Client, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from edgeisvd.config.tables import Broker
from edgeisvd.errors import InputError

SESSION_LIFE = 30 * 86400
MOST_IN_FLIGHT = 200


class BrokerAccess:
    """A broker's address and secrets, read once so that a mistake shows at the start."""

    def __init__(self, broker: Broker) -> None:
        self.broker = broker
        self._password = self._read_password()
        self._tls = self._read_certificates() if broker.uses_tls else None
        files = (broker.ca_file, broker.cert_file, broker.key_file)
        self.identity = broker, self._password, [file and file.read_bytes() for file in files]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BrokerAccess) and self.identity == other.identity

    def _read_password(self) -> str | None:
        if name := self.broker.password_env:
            if name not in os.environ:
                raise InputError(f"the environment variable {name}, for the password, is not set")
            return os.environ[name]
        if path := self.broker.password_file:
            try:
                return path.read_text("utf-8-sig").rstrip("\r\n")
            except (OSError, UnicodeError) as error:
                raise InputError(f"cannot read the password_file {path}: {error}") from None
        return None

    def _read_certificates(self) -> ssl.SSLContext:
        broker, reading = self.broker, f"ca_file {self.broker.ca_file}"
        try:
            context = ssl.create_default_context(cafile=broker.ca_file)
            if broker.cert_file:
                reading = f"cert_file {broker.cert_file} with its key (which must be unencrypted)"
                context.load_cert_chain(broker.cert_file, broker.key_file, password="")
        except OSError as error:
            raise InputError(f"cannot use the {reading}: {error}") from None
        return context

    def client(self, client_id: str, persistent: bool = False) -> Client:
        """Return a client that `reconnect` will connect. A persistent one acknowledges by hand."""
        is_five = self.broker.protocol == "5"
        client = Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=None if is_five else not persistent,
            protocol=MQTTv5 if is_five else MQTTv311,
            reconnect_on_failure=False,
            manual_ack=persistent,
        )
        if self.broker.username:
            client.username_pw_set(self.broker.username, self._password)
        if self._tls:
            client.tls_set_context(self._tls)
        client.max_inflight_messages = 0  # the callers keep their own windows
        client.on_socket_open = _send_at_once
        options: dict[str, Any] = {}
        if is_five:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval = SESSION_LIFE if persistent else 0
            properties.ReceiveMaximum = MOST_IN_FLIGHT
            options = {"clean_start": not persistent, "properties": properties}
        client.connect_async(*self.broker.address, self.broker.keepalive, **options)
        return client


def _send_at_once(_client: Client, _data: object, connection: Any) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
