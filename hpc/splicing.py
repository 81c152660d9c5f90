"""Put Parquet files together from row groups that are already encoded.

No library copies a row group without decoding it. Its bytes can stand anywhere in a file, though, as
long as the footer says where. The footer is Thrift in the compact protocol; only its offsets are rewritten.
"""

import struct
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

MAGIC = b"PAR1"

_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _STRUCT = 1, 2, 3, 4, 5, 6, 7, 8, 9, 12
_LONG_LIST = 15
# Field numbers of parquet.thrift. A row group's offsets are these, in its columns' chunks and their metadata.
_ROW_COUNT, _ROW_GROUPS, _ORDINAL = 3, 4, 7
_Offsets = Mapping[int, Any]
_IN_ROW_GROUP: _Offsets = {1: {2: None, 3: {9: None, 10: None, 11: None}}, 5: None}


class Piece(NamedTuple):
    """Some row groups. ``metadata`` holds for ``content`` at the offset ``start`` of a file."""

    content: memoryview
    start: int
    metadata: Sequence[bytes]
    rows: int

    def moved_to(self, start: int) -> "Piece":
        if start == self.start:
            return self
        metadata = [_Cursor(group).shifted(_IN_ROW_GROUP, start - self.start) for group in self.metadata]
        return Piece(self.content, start, metadata, self.rows)


def encode(table: pa.Table, options: Mapping[str, Any], start: int) -> Piece:
    """``options`` are those of ``pq.write_table``, without page indexes or Bloom filters."""
    file = _written(table, options)
    cursor = _footer_of(file)
    content = file[len(MAGIC) : len(file) - len(cursor.text) - 8]
    cursor.find(_ROW_GROUPS)
    groups = [cursor.shifted(_IN_ROW_GROUP, start - len(MAGIC)) for _ in range(cursor.list_header()[0])]
    return Piece(content, start, groups, table.num_rows)


def footer(schema: pa.Schema, options: Mapping[str, Any], groups: Sequence[bytes], rows: int) -> bytes:
    """The end of a file with these row groups, made from that of an empty one."""
    cursor = _footer_of(_written(schema.empty_table(), options))
    cursor.find(_ROW_COUNT)
    head = cursor.text[: cursor.at] + _varint(2 * rows)
    cursor.varint()
    head += bytes([cursor.byte(), _LONG_LIST << 4 | _STRUCT]) + _varint(len(groups))
    cursor.skip(_LIST)
    text = b"".join([head, *groups, cursor.text[cursor.at :]])
    return text + struct.pack("<I", len(text)) + MAGIC


def _written(table: pa.Table, options: Mapping[str, Any]) -> memoryview:
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, **options)
    return memoryview(sink.getvalue()).cast("B")


def _footer_of(file: memoryview) -> "_Cursor":
    (size,) = struct.unpack("<I", file[-8:-4])
    return _Cursor(bytes(file[-8 - size : -8]))


def _varint(number: int) -> bytes:
    digits = bytearray()
    while number > 0x7F:
        digits.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes(digits) + bytes([number])


class _Cursor:
    """Reads what Arrow writes: fields in order, each at most 15 numbers after the one before, and no maps."""

    def __init__(self, text: bytes) -> None:
        self.text, self.at = text, 0

    def byte(self) -> int:
        self.at += 1
        return self.text[self.at - 1]

    def varint(self) -> int:
        number = shift = 0
        while (digit := self.byte()) > 0x7F:
            number, shift = number | (digit & 0x7F) << shift, shift + 7
        return number | digit << shift

    def list_header(self) -> tuple[int, int]:
        size, kind = divmod(self.byte(), 16)
        return self.varint() if size == _LONG_LIST else size, kind

    def find(self, field: int) -> None:
        """Go to the value of a field of the struct that begins here."""
        number, kind = divmod(self.byte(), 16)
        while number != field:
            self.skip(kind)
            step, kind = divmod(self.byte(), 16)
            number += step

    def skip(self, kind: int) -> None:
        text = self.text
        if _I16 <= kind <= _I64:
            while text[self.at] > 0x7F:
                self.at += 1
            self.at += 1
        elif kind == _STRUCT:
            while header := self.byte():
                assert header > 0xF, "a field with a long header"
                self.skip(header & 0xF)
        elif kind == _BINARY:
            size = self.varint()
            self.at += size
        elif kind == _LIST:
            size, element = self.list_header()
            for _ in range(size):
                self.skip(_BYTE if element in (_TRUE, _FALSE) else element)
        else:
            self.at += {_TRUE: 0, _FALSE: 0, _BYTE: 1, _DOUBLE: 8}[kind]

    def shifted(self, offsets: _Offsets, by: int) -> bytes:
        """The struct that begins here, with its ``offsets`` moved. A row group loses its ordinal."""
        parts, copied, number = [], self.at, 0
        while header := self.byte():
            assert header > 0xF, "a field with a long header"
            number, kind = number + (header >> 4), header & 0xF
            if number in offsets:
                count = self.list_header()[0] if kind == _LIST else 1
                parts.append(self.text[copied : self.at])
                if offsets[number] is None:
                    offset = self.varint() // 2
                    parts.append(_varint(2 * (offset and offset + by)))  # zero stands for none
                else:
                    parts += [self.shifted(offsets[number], by) for _ in range(count)]
                copied = self.at
            elif offsets is _IN_ROW_GROUP and number == _ORDINAL:  # its last field
                parts.append(self.text[copied : self.at - 1])
                self.skip(kind)
                copied = self.at
            else:
                self.skip(kind)
        return b"".join([*parts, self.text[copied : self.at]])
