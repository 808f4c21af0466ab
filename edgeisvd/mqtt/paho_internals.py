"""The only file that uses paho's private methods and attributes.

paho may change them in any minor version. So pyproject.toml allows only the minor versions on which
tests/mqtt/test_paho.py is run.
"""

from typing import Any

from paho.mqtt.client import Client

from edgeisvd.mqtt.packets import PacketReader
from edgeisvd.mqtt.transport import Transport


class PahoClient(Client):
    """paho makes the socket, with TLS and the WebSocket handshake; our transport then has it."""

    packets: PacketReader
    innermost_socket: Any  # the one with TLS, if that is used, but without paho's WebSocket

    def _create_socket_connection(self) -> Any:
        self.innermost_socket = super()._create_socket_connection()
        return self.innermost_socket

    def _ssl_wrap_socket(self, tcp_sock: Any) -> Any:
        self.innermost_socket = super()._ssl_wrap_socket(tcp_sock)
        return self.innermost_socket

    def _create_socket(self) -> Any:
        super()._create_socket()
        return Transport(self.innermost_socket, self.transport == "websockets", self.packets)

    def use_keepalive(self, seconds: int) -> None:
        """A broker may set it in its CONNACK, and paho's own setter refuses while connected."""
        self._keepalive = seconds

    def drop_socket(self) -> None:
        """Close without a DISCONNECT."""
        self._sock_close()
