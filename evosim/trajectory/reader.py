"""Opening a trajectory file, or saying why it is not one."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evosim.errors import TrajectoryError
from evosim.trajectory import files, netcdf
from evosim.trajectory.layout import FORMAT_VERSION, is_lone_name
from evosim.version import __version__

if TYPE_CHECKING:
    import xarray as xr

EAGER_BYTES = 200_000_000  # anything larger is read when it is used


def check_version(attrs: Mapping[str, Any], path: Path) -> None:
    version = attrs.get("evosim_format")
    if not isinstance(version, Integral):
        raise TrajectoryError(f"{path} was not written by evosim: it has no `evosim_format`.")
    if int(version) > FORMAT_VERSION:
        raise TrajectoryError(
            f"{path} has format version {version}, newer than the {FORMAT_VERSION} that evosim "
            f"{__version__} reads. Upgrade evosim."
        )


def read_header(path: Path) -> netcdf.Header:
    """The header of a whole trajectory, with the status of a killed run set right."""
    try:
        alive = files.has_writer(path)  # asked first: the run may finish in between
        with path.open("rb") as file:
            header = netcdf.decode(file)
        check_version(header.attrs, path)
        # The NetCDF library would read the missing part as zeros.
        if path.stat().st_size < header.file_size():
            raise ValueError("it is cut short, as by an unfinished copy")
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise TrajectoryError(f"{path} is not a readable evosim trajectory: {reason}.") from None
    if header.attrs.get("status") == "running" and not alive:
        header.attrs["status"] = "interrupted"
    return header


def load_file(path: Path) -> xr.Dataset:
    """Open a trajectory as written, or as xarray saved it again."""
    import xarray as xr

    from evosim.trajectory.swept_names import as_typed

    try:
        with path.open("rb") as file:
            header = read_header(path) if file.read(4) == netcdf.MAGIC else None
        dates = xr.coders.CFDatetimeCoder(time_unit="s")
        dataset = xr.open_dataset(path.absolute(), engine="netcdf4", decode_times=dates)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise TrajectoryError(f"{path} is not a readable evosim trajectory: {reason}.") from None
    with dataset:
        check_version(dataset.attrs, path)
        if dataset.nbytes <= EAGER_BYTES:
            dataset.load()
    if header is not None:
        dataset.attrs |= header.attrs
        if any(e.is_record and e.dims[0] == "time" for e in header.variables.values()):
            dataset = dataset.isel(time=slice(header.records))
    for name, variable in list(dataset.variables.items()):
        if variable.dtype.kind == "i":
            dataset[name] = variable.astype("int64", keep_attrs=True)
        elif is_lone_name(variable):
            dataset[name] = variable.copy(data=variable.values.astype(str))
    return as_typed(dataset.drop_encoding())
