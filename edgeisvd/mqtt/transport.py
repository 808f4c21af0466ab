"""The socket as paho sees it: read and written in large pieces, and with the messages taken out."""

import socket
import ssl
from contextlib import suppress

from edgeisvd.mqtt import websocket
from edgeisvd.mqtt.packets import PacketReader

READ_AT_ONCE = 1 << 16
WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class Transport:
    """`read` and `write` raise `OSError` when the connection has ended."""

    def __init__(self, connected: socket.socket, is_websocket: bool, packets: PacketReader) -> None:
        connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket, self._packets = connected, packets
        self._frames = websocket.WebSocketReader() if is_websocket else None
        self._unsent = bytearray()
        self._on_its_way = bytearray()  # TLS must be given the same bytes again after a wait

    @property
    def has_unsent(self) -> bool:
        return bool(self._unsent or self._on_its_way or (self._frames and self._frames.replies))

    @property
    def has_buffered_input(self) -> bool:
        return isinstance(self._socket, ssl.SSLSocket) and self._socket.pending() > 0

    def read(self) -> bool:
        """Return whether anything came."""
        try:
            data = self._socket.recv(READ_AT_ONCE)
        except WOULD_BLOCK:
            return False
        self._packets.take(self._frames.content_of(data) if self._frames else data)
        if not data or (self._frames and self._frames.is_closed):
            raise ConnectionResetError
        return True

    def write(self) -> None:
        with suppress(*WOULD_BLOCK):
            while self.has_unsent:
                if not self._on_its_way:
                    self._on_its_way, self._unsent = self._wrapped(self._unsent), bytearray()
                del self._on_its_way[: self._socket.send(self._on_its_way)]

    def _wrapped(self, content: bytearray) -> bytearray:
        if not self._frames:
            return content
        replies, self._frames.replies = self._frames.replies, bytearray()
        return replies + websocket.frame(content) if content else replies

    # What paho calls.

    def recv(self, size: int) -> bytes:
        if not (data := bytes(self._packets.for_paho[:size])):
            raise BlockingIOError
        del self._packets.for_paho[:size]
        return data

    def send(self, data: bytes | bytearray) -> int:
        self._unsent += data
        return len(data)

    def setblocking(self, flag: bool) -> None:
        self._socket.setblocking(flag)

    def fileno(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        with suppress(OSError):
            self.write()
        self._socket.close()
