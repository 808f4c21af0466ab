"""WebSocket frames (RFC 6455). paho's own reader holds each frame whole, however large."""

import os

BINARY, CLOSE, PING, PONG = 2, 8, 9, 10
LONGEST_CONTROL_FRAME = 125


def frame(content: bytes | bytearray, opcode: int = BINARY) -> bytes:
    size, mask = len(content), os.urandom(4)
    code, more = (size, 0) if size < 126 else (126, 2) if size < 65536 else (127, 8)
    masked = int.from_bytes(content) ^ int.from_bytes((mask * (size // 4 + 1))[:size])
    length = size.to_bytes(more) if more else b""
    return bytes([0x80 | opcode, 0x80 | code]) + length + mask + masked.to_bytes(size)


class WebSocketReader:
    """Takes a server's bytes as they come. `replies` are frames that are owed to it."""

    def __init__(self) -> None:
        self.replies = bytearray()
        self.is_closed = False
        self._start = b""  # of a frame whose header is not whole
        self._left = 0

    def content_of(self, data: bytes) -> bytes:
        data, self._start, at, parts = self._start + data, b"", 0, []
        while at < len(data) and not self.is_closed:
            if self._left:
                parts.append(data[at : at + self._left])
                at, self._left = at + len(parts[-1]), self._left - len(parts[-1])
            elif (end := self._begin_frame(data, at)) is not None:
                at = end
            else:
                self._start = data[at:]
                break
        return b"".join(parts)

    def _begin_frame(self, data: bytes, at: int) -> int | None:
        """Return the place after the header, or after a whole control frame, if that has come."""
        if len(data) < at + 2:
            return None
        opcode, size = data[at] & 15, data[at + 1]  # a server's frames have no mask
        end = at + 2 + {126: 2, 127: 8}.get(size, 0)
        if size > 127 or opcode == CLOSE or (opcode > CLOSE and size > LONGEST_CONTROL_FRAME):
            self.is_closed = True
            return end
        if len(data) < end + size * (opcode > CLOSE):
            return None
        if opcode < CLOSE:
            self._left = int.from_bytes(data[at + 2 : end]) if size > 125 else size
            return end
        if opcode == PING:
            self.replies += frame(data[end : end + size], PONG)
        return end + size
