"""The header of a classic NetCDF file with 64-bit offsets.

In that format a record is appended by writing its bytes and then raising one counter, so a killed
writer never shows half a period. The NetCDF libraries promise no such order, and may crash when
they close a file on a full disk. Hence these few lines; any of those libraries reads the result.
"""

import struct
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from math import prod
from typing import Any, BinaryIO

import numpy as np

MAGIC = b"CDF\x02"
RECORD_COUNT_AT = 4
CAUSE_BYTES = 1000
MOST_RECORD_BYTES = 2**31 - 1  # NumPy has no larger structured type
_DIMENSIONS = 10
_VARIABLES = 11
_ATTRIBUTES = 12
_TYPES = {1: "i1", 2: "S1", 3: ">i2", 4: ">i4", 5: ">f4", 6: ">f8"}
_CODES = {np.dtype(name): code for code, name in _TYPES.items()}


@dataclass
class Entry:
    """A variable. In `shape`, the unlimited dimension has length 0."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    attrs: dict[str, Any]
    begin: int = 0

    @property
    def is_record(self) -> bool:
        return self.shape[:1] == (0,)

    @cached_property
    def padded_size(self) -> int:
        size = prod(self.shape[self.is_record :]) * self.dtype.itemsize
        return size + -size % 4


class Variables(dict[str, Entry]):
    """Entries by name. Ask for their layout only once each has its `begin`."""

    @cached_property
    def record_layout(self) -> tuple[int, np.dtype]:
        """Where the records start, and one record as a structured type."""
        entries = {name: entry for name, entry in self.items() if entry.is_record}
        start = min((entry.begin for entry in entries.values()), default=0)
        layout = {
            "names": list(entries),
            "formats": [(entry.dtype, entry.shape[1:]) for entry in entries.values()],
            "offsets": [entry.begin - start for entry in entries.values()],
            "itemsize": sum(entry.padded_size for entry in entries.values()),
        }
        return start, np.dtype(layout)  # type: ignore[call-overload]

    @cached_property
    def fixed_end(self) -> int:
        return max((v.begin + v.padded_size for v in self.values() if not v.is_record), default=0)


@dataclass
class Header:
    """`text_at` has the offset and width of each global text attribute, for rewriting it."""

    attrs: dict[str, Any]
    variables: Variables = field(default_factory=Variables)
    records: int = 0
    text_at: dict[str, tuple[int, int]] = field(default_factory=dict)

    @property
    def is_original(self) -> bool:
        """Another program that saves the file again drops the padding of `cause`."""
        return self.text_at.get("cause", (0, 0))[1] == CAUSE_BYTES

    def cut(self, records: int) -> "Header":
        return replace(self, records=records)


def _integers(*values: int) -> bytes:
    return struct.pack(f">{len(values)}I", *values)


@lru_cache(maxsize=512)
def _name(name: str) -> bytes:
    return _counted(name.encode())


def _counted(data: bytes) -> bytes:
    return _integers(len(data)) + data + bytes(-len(data) % 4)


@lru_cache(maxsize=128)
def _attribute(name: str, value: str | int) -> bytes:
    text = isinstance(value, str)
    data = _counted(value.encode()) if isinstance(value, str) else _integers(1, value)
    return _name(name) + _integers(2 if text else 4) + data


def encode(header: Header, free: int = 0) -> bytes:
    """Set each variable's `begin`, with `free` bytes before the records, and return the header."""
    entries = header.variables
    sizes = {d: n for v in entries.values() for d, n in zip(v.dims, v.shape, strict=True)}
    ids = {dim: k for k, dim in enumerate(sizes)}
    parts = [MAGIC, _integers(header.records, _DIMENSIONS, len(sizes))]
    parts += [_name(dim) + _integers(size) for dim, size in sizes.items()]
    parts.append(_integers(_ATTRIBUTES, len(header.attrs)))
    for name, value in header.attrs.items():
        parts.append(_attribute(name, value))
        if isinstance(value, str):
            width = len(value.encode())
            header.text_at[name] = sum(map(len, parts)) - width - -width % 4, width
    parts.append(_integers(_VARIABLES, len(entries)))
    described = [
        _description(
            name,
            tuple([ids[dim] for dim in entry.dims]),
            tuple(entry.attrs.items()),
            entry.dtype,
            entry.padded_size,
        )
        for name, entry in entries.items()
    ]
    offset = sum(map(len, parts + described)) + 8 * len(entries)
    fixed = [entry for entry in entries.values() if not entry.is_record]
    records = [entry for entry in entries.values() if entry.is_record]
    for group in (fixed, records):
        for entry in group:
            entry.begin = offset
            offset += entry.padded_size
        offset += free
    for description, entry in zip(described, entries.values(), strict=True):
        parts.append(description + entry.begin.to_bytes(8))
    return b"".join(parts)


@lru_cache(maxsize=512)
def _description(
    name: str, dim_ids: tuple[int, ...], attrs: tuple[Any, ...], dtype: np.dtype, size: int
) -> bytes:
    """A variable's part of the header, but for its `begin`. A sweep's runs share these."""
    return (
        _name(name)
        + _integers(len(dim_ids), *dim_ids)
        + _integers(_ATTRIBUTES, len(attrs))
        + b"".join(_attribute(*pair) for pair in attrs)
        + _integers(_CODES[dtype], size)
    )


# A sweep's files mostly share one table of variables, and parsing it is most of their loading.
_TABLES: dict[tuple[Any, ...], tuple[bytes, Variables]] = {}


def decode(file: BinaryIO) -> Header:
    """Read the header of an open file; `ValueError` if it is not one, or is damaged."""
    parser = _Parser(file)
    if parser.take(4) != MAGIC:
        raise ValueError("it is not a classic NetCDF file")
    header = Header({}, records=parser.integer())
    try:
        sizes = [(parser.name(), parser.integer()) for _ in parser.items()]
        header.attrs = parser.attributes(header.text_at)
        header.variables = _table(parser, sizes)
    except LookupError:
        raise ValueError("the header is damaged") from None
    return header


class _Parser:
    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        self.size = file.seek(0, 2)
        file.seek(0)

    def take(self, count: int) -> bytes:
        """So many bytes, skipping their padding."""
        data = self.file.read(count + -count % 4) if count <= self.size else b""
        if len(data) < count:
            raise ValueError("the header is cut short")
        return data[:count]

    def integer(self) -> int:
        return int.from_bytes(self.take(4))

    def name(self) -> str:
        return self.take(self.integer()).decode()

    def items(self) -> range:
        """A list begins with a tag, and then its length."""
        return range(int.from_bytes(self.take(8)[4:]))

    def attributes(self, text_at: dict[str, tuple[int, int]]) -> dict[str, Any]:
        attrs: dict[str, Any] = {}
        for _ in self.items():
            name = self.name()
            code = self.integer()
            count = self.integer()
            if code == 2:
                text_at[name] = self.file.tell(), count
                attrs[name] = self.take(count).rstrip(b"\0").decode(errors="ignore")
            else:
                dtype = np.dtype(_TYPES[code])
                values = np.frombuffer(self.take(count * dtype.itemsize), dtype)
                attrs[name] = values.item() if count == 1 else values
        return attrs

    def entry(self, sizes: list[tuple[str, int]]) -> Entry:
        dims = [sizes[self.integer()] for _ in range(self.integer())]
        attrs = self.attributes({})
        dtype = np.dtype(_TYPES[self.integer()])
        begin = int.from_bytes(self.take(12)[4:])
        names = tuple(dim for dim, _ in dims)
        shape = tuple(length for _, length in dims)
        return Entry(names, shape, dtype, attrs, begin)


def _table(parser: _Parser, sizes: list[tuple[str, int]]) -> Variables:
    file = parser.file
    start = file.tell()
    if (start, *sizes) in _TABLES:
        known, variables = _TABLES[start, *sizes]
        if file.read(len(known)) == known:
            return variables
        file.seek(start)
    variables = Variables()
    for _ in parser.items():
        name = parser.name()
        variables[name] = parser.entry(sizes)
    if len(_TABLES) < 64:
        length = file.tell() - start
        file.seek(start)
        _TABLES[start, *sizes] = file.read(length), variables
    return variables
