"""What it takes to log in at the broker of a `[broker]` table."""

import os
import ssl
from copy import copy

from msgspec.structs import replace
from paho.mqtt.client import Client

from edgeisvd.config.tables import Broker
from edgeisvd.errors import InputError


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
            # Python 3.13's default refuses a CA that was made as Mosquitto's manual describes.
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
            if broker.alpn:
                context.set_alpn_protocols([broker.alpn])
            if broker.cert_file:
                reading = f"cert_file {broker.cert_file} with its key (which must be unencrypted)"
                context.load_cert_chain(broker.cert_file, broker.key_file, password="")
        except OSError as error:
            raise InputError(f"cannot use the {reading}: {error}") from None
        return context

    def apply_to(self, client: Client) -> None:
        if self.broker.username:
            client.username_pw_set(self.broker.username, self._password)
        if self._tls:
            client.tls_set_context(self._tls)
        client.ws_set_options(self.broker.websocket_path or "/mqtt")

    def in_version_five(self) -> "BrokerAccess":
        other = copy(self)
        other.broker = replace(self.broker, protocol="5")
        return other
