"""However the bytes are cut, the same packets come out."""

import random

import pytest

from edgeisvd.mqtt.packets import LARGEST_PACKET, PacketReader
from edgeisvd.mqtt.websocket import WebSocketReader


def packet(type_and_flags, body):
    size, header = len(body), [type_and_flags]
    while size > 127:
        header.append(size & 127 | 128)
        size >>= 7
    return bytes([*header, size]) + body


def server_frame(content, opcode=2):
    size = len(content)
    code, width = (size, 0) if size < 126 else (126, 2) if size < 65536 else (127, 8)
    return bytes([0x80 | opcode, code]) + (size.to_bytes(width) if width else b"") + content


def pieces(data, rng):
    at = 0
    while at < len(data):
        yield data[at : (at := at + rng.choice([1, 2, 3, 200, 70_000]))]


@pytest.mark.parametrize("seed", range(10))
def test_packets_in_frames_in_pieces(seed):
    rng = random.Random(seed)
    payloads = [rng.randbytes(rng.choice([0, 1, 120, 20_000])) for _ in range(30)]
    payloads[7] = bytes(LARGEST_PACKET)
    broken_properties = b"\x02\xff\xff"
    stream = packet(0x20, b"\0\0\0") + b"".join(
        packet(0x32, b"\0\1t" + number.to_bytes(2) + broken_properties + payload)
        for number, payload in enumerate(payloads, 1)
    )
    stream += packet(0x40, b"\0\5\x95") + packet(0xE0, b"\x8e\x05\x1f\0\2hi")
    framed = b"".join(server_frame(piece) + server_frame(b"?", 9) for piece in pieces(stream, rng))
    frames, packets = WebSocketReader(), PacketReader(is_five=True)
    for piece in pieces(framed, rng):
        packets.take(frames.content_of(piece))

    assert len(packets.messages.pop(7).payload) == (4 << 20) + 1
    assert [message.payload for message in packets.messages] == payloads[:7] + payloads[8:]
    assert packets.owed == b"".join(packet(0x40, n.to_bytes(2)) for n in range(1, 31))
    assert [(n, str(why)) for n, why in packets.confirmations] == [(5, "Packet too large")]
    assert str(packets.disconnect_reason) == "Session taken over (hi)" and frames.replies[0] == 0x8A
