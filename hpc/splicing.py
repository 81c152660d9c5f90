"""Put Parquet files together from row groups that are already encoded.

No library copies a row group without decoding it. Its bytes can stand anywhere in a file, though, as
long as the footer says where. The footer is Thrift in the compact protocol; only its offsets are rewritten.
"""

import struct
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

MAGIC = b"PAR1"

_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _STRUCT = 1, 2, 3, 4, 5, 6, 7, 8, 9, 12
_WIDTHS = {_TRUE: 0, _FALSE: 0, _BYTE: 1, _DOUBLE: 8}
_LONG_LIST = 15
_GAP_BYTES = 16
# Field numbers of parquet.thrift. A row group's offsets are these, in its columns' chunks and their metadata.
_ROW_COUNT, _ROW_GROUPS, _ORDINAL = 3, 4, 7
_Offsets = Mapping[int, Any]
_IN_ROW_GROUP: _Offsets = {1: {2: None, 3: {9: None, 10: None, 11: None}}, 5: None}


class RowGroups(NamedTuple):
    """What a footer says of some row groups, wherever they stand.

    ``text`` lacks their offsets. ``gaps`` has two 64-bit numbers for each: where it belongs in the text,
    and what it would be if the groups began the file.
    """

    number: int
    rows: int
    text: bytes
    gaps: bytes


NO_GROUPS = RowGroups(0, 0, b"", b"")


def encode(table: pa.Table, options: Mapping[str, Any]) -> tuple[memoryview, RowGroups]:
    """``options`` are those of ``pq.write_table``, without page indexes or Bloom filters."""
    file = _written(table, options)
    text = _footer_of(file)
    count, _, at = _list_at(text, _field_at(text, _ROW_GROUPS))
    kept, gaps = bytearray(), list[int]()
    for _ in range(count):
        at = _copy_without(_IN_ROW_GROUP, text, at, kept, gaps)
    groups = RowGroups(count, table.num_rows, bytes(kept), np.array(gaps, "<i8").tobytes())
    return file[len(MAGIC) : len(file) - len(text) - 8], groups


def footer(schema: pa.Schema, options: Mapping[str, Any], placed: Sequence[tuple[int, RowGroups]]) -> bytes:
    """The end of a file in which these row groups begin at these offsets, made from that of an empty one."""
    empty = _footer_of(_written(pa.Table.from_batches([], schema), options))
    row_count = _field_at(empty, _ROW_COUNT)
    listing = _after(_I64, empty, row_count)
    parts = [
        empty[:row_count],
        _varints(np.array([2 * sum(groups.rows for _, groups in placed)]))[0].tobytes(),
        bytes([empty[listing], _LONG_LIST << 4 | _STRUCT]),
        _varints(np.array([sum(groups.number for _, groups in placed)]))[0].tobytes(),
        _with_offsets(placed).tobytes(),
        empty[_after(_LIST, empty, listing + 1) :],
    ]
    text = b"".join(parts)
    return text + struct.pack("<I", len(text)) + MAGIC


def _with_offsets(placed: Sequence[tuple[int, RowGroups]]) -> NDArray[np.uint8]:
    sizes = [(start, len(groups.text), len(groups.gaps) // _GAP_BYTES) for start, groups in placed]
    starts, lengths, counts = np.array(sizes, np.int64).reshape(-1, 3).T
    places, offsets = np.frombuffer(b"".join(groups.gaps for _, groups in placed), "<i8").reshape(-1, 2).T
    digits, widths = _varints(2 * (offsets + starts.repeat(counts)))
    places = places + (lengths.cumsum() - lengths).repeat(counts)
    text = np.frombuffer(b"".join(groups.text for _, groups in placed), np.uint8)
    return np.insert(text, places.repeat(widths), digits)


def _written(table: pa.Table, options: Mapping[str, Any]) -> memoryview:
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, **options)
    return memoryview(sink.getvalue()).cast("B")


def _footer_of(file: memoryview) -> bytes:
    (size,) = struct.unpack("<I", file[-8:-4])
    return bytes(file[-8 - size : -8])


def _varints(numbers: NDArray[np.int64]) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
    """Their bytes end to end, and how many each has."""
    rests = numbers[:, None] >> np.arange(0, 63, 7)
    is_written = rests > 0
    is_written[:, 0] = True
    return (rests & 0x7F | (rests > 0x7F) << 7).astype(np.uint8)[is_written], is_written.sum(axis=1)


# These read what Arrow writes: fields in order, each at most 15 numbers after the one before, and no maps.


def _varint_at(text: bytes, at: int) -> tuple[int, int]:
    """The number, and where it ends."""
    number = shift = 0
    while (digit := text[at]) > 0x7F:
        number, shift, at = number | (digit & 0x7F) << shift, shift + 7, at + 1
    return number | digit << shift, at + 1


def _list_at(text: bytes, at: int) -> tuple[int, int, int]:
    """How many elements, of what kind, and where they begin."""
    size, kind = text[at] >> 4, text[at] & 0xF
    size, at = _varint_at(text, at + 1) if size == _LONG_LIST else (size, at + 1)
    return size, kind, at


def _field_at(text: bytes, field: int) -> int:
    """Where the value of one of the footer's own fields begins."""
    number, at = text[0] >> 4, 0
    while number != field:
        at = _after(text[at] & 0xF, text, at + 1)
        number += text[at] >> 4
    return at + 1


def _after(kind: int, text: bytes, at: int) -> int:
    """Where the value that begins here ends."""
    if _I16 <= kind <= _I64:
        while text[at] > 0x7F:
            at += 1
        return at + 1
    if kind == _STRUCT:
        while header := text[at]:
            assert header > 0xF, "a field with a long header"
            at = _after(header & 0xF, text, at + 1)
        return at + 1
    if kind == _BINARY:
        return sum(_varint_at(text, at))
    if kind == _LIST:
        size, element, at = _list_at(text, at)
        for _ in range(size):
            at = _after(_BYTE if element in (_TRUE, _FALSE) else element, text, at)
        return at
    return at + _WIDTHS[kind]


def _copy_without(offsets: _Offsets, text: bytes, at: int, kept: bytearray, gaps: list[int]) -> int:
    """Add the struct here to ``kept`` and its ``offsets`` to ``gaps``. A row group loses its ordinal."""
    copied, number = at, 0
    while header := text[at]:
        assert header > 0xF, "a field with a long header"
        number, kind, at = number + (header >> 4), header & 0xF, at + 1
        if offsets is _IN_ROW_GROUP and number == _ORDINAL:  # its last field
            kept += text[copied : at - 1]
            copied = at = _after(kind, text, at)
        elif number not in offsets or (offsets[number] is None and not text[at]):  # zero stands for none
            at = _after(kind, text, at)
        elif offsets[number] is None:
            kept += text[copied:at]
            doubled, at = _varint_at(text, at)
            gaps += len(kept), doubled // 2 - len(MAGIC)
            copied = at
        else:
            count, _, at = _list_at(text, at) if kind == _LIST else (1, kind, at)
            kept += text[copied:at]
            for _ in range(count):
                at = _copy_without(offsets[number], text, at, kept, gaps)
            copied = at
    kept += text[copied : at + 1]
    return at + 1
