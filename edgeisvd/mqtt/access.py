"""What it takes to log in at the broker of a `[broker]` table."""

import ssl
from copy import copy

from msgspec.structs import replace
from paho.mqtt.client import Client

from edgeisvd.config.secrets import read_secret
from edgeisvd.config.tables import Broker
from edgeisvd.errors import InputError

NOT_YET_VALID, EXPIRED, HOSTNAME_MISMATCH, ADDRESS_MISMATCH = 9, 10, 62, 64  # OpenSSL's codes


class BrokerAccess:
    """A broker's address and secrets, read once so that a mistake shows at the start."""

    def __init__(self, broker: Broker) -> None:
        self.broker = broker
        self._password = read_secret("password", broker.password_file, broker.password_env)
        self._tls = self._read_certificates() if broker.uses_tls else None
        files = (broker.ca_file, broker.cert_file, broker.key_file)
        self.identity = broker, self._password, [file and file.read_bytes() for file in files]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BrokerAccess) and self.identity == other.identity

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

    def changed(self, **settings: object) -> "BrokerAccess":
        """Return the same login with other keys of the table, such as `protocol`."""
        other = copy(self)
        other.broker = replace(self.broker, **settings)
        return other


def why_not_connected(error: OSError, broker: Broker) -> str:
    """Word a failure to connect. OpenSSL's own words do not say what to mend."""
    if isinstance(error, ssl.SSLCertVerificationError):
        problem = f"certificate verify failed: {error.verify_message.rstrip('.')}"
        if error.verify_code in (HOSTNAME_MISMATCH, ADDRESS_MISMATCH):
            kind = "IP" if error.verify_code == ADDRESS_MISMATCH else "DNS"
            return (
                f"{problem}; it must name this host in its subjectAltName, as {kind}:{broker.host}"
                + " (an address in its CN does not count)" * (kind == "IP")
                + ", or host must be a name that the certificate has"
            )
        if error.verify_code in (NOT_YET_VALID, EXPIRED):
            return f"{problem}; check this machine's clock, and the certificate's dates"
        return f"{problem}; ca_file must be the certificate of the authority that signed it"
    if broker.uses_tls and isinstance(error, ssl.SSLError | ConnectionResetError):
        return f"the TLS handshake failed ({error}); is this the broker's port for TLS?"
    return str(error)
