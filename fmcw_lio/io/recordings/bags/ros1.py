"""ROS 1 bags of version 2.0 (https://wiki.ros.org/Bags/Format/2.0)."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import BinaryIO

from fmcw_lio.io.recordings.bags.storage import SPAN, Channel, Chunk, ChunkedFile, decompressed

MESSAGE, CHUNK, CHUNK_INFO, CONNECTION = b"\x02", b"\x05", b"\x06", b"\x07"
_LENGTH = struct.Struct("<I")
Fields = dict[bytes, bytes]


class Ros1File(ChunkedFile):
    format = "ROS 1 bag"
    magic = b"#ROSBAG V2.0\n"

    def read_index(self, file: BinaryIO) -> list[Chunk]:
        file.seek(len(self.magic))
        header, _ = next(_records(memoryview(file.read(SPAN))), ({}, None))
        index_start = _number(header[b"index_pos"])
        if not 0 < index_start <= self.size:
            return []
        file.seek(index_start)
        chunks = {}
        for fields, body in _records(memoryview(file.read())):
            if fields[b"op"] == CONNECTION:
                self._note(fields, body)
            elif fields[b"op"] == CHUNK_INFO:
                counts = dict(struct.iter_unpack("<II", body))
                for key, count in counts.items():
                    self.channels[key].count += count
                offset = _number(fields[b"chunk_pos"])
                times = _time_ns(fields[b"start_time"]), _time_ns(fields[b"end_time"])
                chunks[offset] = (*times, set(counts))
        self.closed_properly = len(chunks) == _number(header[b"chunk_count"])
        if not self.closed_properly:
            return []
        offsets = sorted(chunks)
        return [
            Chunk(chunks[offset][0], chunks[offset][1], offset, end - offset, chunks[offset][2])
            for offset, end in zip(offsets, [*offsets[1:], index_start], strict=False)
        ]

    def record_end(self, file: BinaryIO, offset: int) -> int:
        file.seek(offset)
        (length,) = _LENGTH.unpack(file.read(4))
        fields = _fields(file.read(min(length, SPAN)))
        (size,) = _LENGTH.unpack(file.read(4))
        return self.size if _left_open(fields, size) else int(offset + 8 + length + size)

    def parse(self, data: memoryview) -> Iterator[tuple[int, int, memoryview]]:
        for fields, body in _records(data):
            if fields[b"op"] == MESSAGE:
                yield _time_ns(fields[b"time"]), _number(fields[b"conn"]), body
            elif fields[b"op"] == CHUNK:
                yield from self.parse(decompressed(fields[b"compression"].decode(), body))
            elif fields[b"op"] == CONNECTION:
                self._note(fields, body)

    def _note(self, fields: Fields, body: memoryview) -> None:
        topic, kind = fields[b"topic"], _fields(bytes(body))[b"type"]
        channel = Channel(topic.decode(errors="replace"), kind.decode(errors="replace"), "ros1")
        self.channels.setdefault(_number(fields[b"conn"]), channel)


def _records(data: memoryview) -> Iterator[tuple[Fields, memoryview]]:
    end = 0
    while end < len(data):
        middle = end + 4 + _LENGTH.unpack_from(data, end)[0]
        (size,) = _LENGTH.unpack_from(data, middle)
        fields = _fields(bytes(data[end + 4 : middle]))
        end = len(data) if _left_open(fields, size) else middle + 4 + size
        if end > len(data) and fields[b"op"] != CHUNK:  # a part of a chunk still holds messages
            raise ValueError("a broken record")
        yield fields, data[middle + 4 : end]


def _left_open(fields: Fields, size: int) -> bool:
    """The recorder fills in a chunk's size when it closes the chunk."""
    return fields[b"op"] == CHUNK and size == 0


def _fields(header: bytes) -> Fields:
    fields, end = {}, 0
    while end < len(header):
        start = end + 4
        end = start + _LENGTH.unpack_from(header, end)[0]
        name, _, value = header[start:end].partition(b"=")
        fields[name] = value
    return fields


def _number(value: bytes) -> int:
    return int.from_bytes(value, "little")


def _time_ns(value: bytes) -> int:
    return _number(value[:4]) * 10**9 + _number(value[4:])
