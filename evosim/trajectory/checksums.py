"""A CRC-32 for each record, in the free space that NetCDF allows before the records.

Other readers skip that space, so they see the same variables as `evosim.load`.
"""

from typing import BinaryIO
from zlib import crc32

import numpy as np

from evosim.trajectory.netcdf import Header

MARK = b"CRC1"


def room(periods: int) -> int:
    return len(MARK) + 4 * periods


def are_in(header: Header) -> bool:
    free = header.variables.record_layout[0] - header.variables.fixed_end
    return free == room(header.attrs.get("planned_periods", 0))


def offset(header: Header, period: int) -> int:
    return header.variables.fixed_end + room(period)


def of(records: np.ndarray) -> bytes:
    data = records.view(np.uint8).data
    size = records.itemsize
    return np.array([crc32(data[k : k + size]) for k in range(0, len(data), size)], ">u4").tobytes()


def are_marked(file: BinaryIO, header: Header) -> bool:
    file.seek(header.variables.fixed_end)
    return file.read(len(MARK)) == MARK


def failed(file: BinaryIO, header: Header, first: int, records: np.ndarray) -> np.ndarray:
    """Which of these records, from period `first` on, differ from what was written."""
    file.seek(offset(header, first))
    return np.frombuffer(file.read(4 * len(records)), ">u4") != np.frombuffer(of(records), ">u4")
