"""Opening a trajectory file, or saying why it is not one."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evosim.errors import TrajectoryError
from evosim.scenario import notices
from evosim.trajectory import checksums, damage, files, netcdf
from evosim.trajectory.datasets import is_lone_name
from evosim.trajectory.layout import FORMAT_VERSION
from evosim.trajectory.stamps import Stamp
from evosim.version import __version__

if TYPE_CHECKING:
    import xarray as xr

EAGER_BYTES = 200_000_000  # anything larger is read when it is used


def check_version(attrs: Mapping[str, Any], path: Path, newest: int = FORMAT_VERSION) -> None:
    version = attrs.get("evosim_format")
    if not isinstance(version, Integral):
        raise TrajectoryError(f"{path} was not written by evosim: it has no `evosim_format`.")
    if int(version) > newest:
        raise TrajectoryError(
            f"{path} has format version {version}, newer than the {newest} that evosim "
            f"{__version__} reads. Upgrade evosim."
        )


def read_header(path: Path, quiet: bool = False) -> netcdf.Header:
    """The header, counting only good periods, and with the status of a killed run set right."""
    try:
        with path.open("rb") as file:
            header = netcdf.decode(file)
        check_version(header.attrs, path)
        alive = header.attrs.get("status") == "running" and files.has_writer(path)
        with path.open("rb") as file:
            if header.attrs.get("status") == "running":
                header = netcdf.decode(file)  # the run may have finished in between
            good = damage.good_periods(path, file, header)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise TrajectoryError(f"{path} is not a readable evosim trajectory: {reason}.") from None
    attrs = header.attrs
    expected = header.records
    if attrs.get("status") == "complete" and checksums.are_in(header):
        expected = attrs["planned_periods"]  # the status may reach the disk before the count
    if good < expected:
        attrs["cause"] = (
            f"The end of {path} is damaged or cut short, as by a crash or an unfinished copy. "
            f"Good periods: {good:,} of {expected:,}. Resuming solves the rest again."
        )
        if not quiet:
            notices.say(attrs["cause"])
    if not alive and (good < expected or attrs.get("status") == "running"):
        attrs["status"] = "interrupted"
    return header.cut(good)


def load_file(path: Path) -> xr.Dataset:
    """Open a trajectory as written, or as xarray saved it again."""
    import xarray as xr

    from evosim.trajectory.lazy import guarded
    from evosim.trajectory.swept_names import as_typed

    try:
        with path.open("rb") as file:
            header = read_header(path) if file.read(4) == netcdf.MAGIC else None
        dataset = xr.open_dataset(path.absolute(), engine="netcdf4", decode_cf=False)
        if header and any(e.is_record and e.dims[0] == "time" for e in header.variables.values()):
            dataset = dataset.isel(time=slice(header.records))  # the rest may not even decode
        dataset = xr.decode_cf(dataset, decode_times=xr.coders.CFDatetimeCoder(time_unit="s"))
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise TrajectoryError(f"{path} is not a readable evosim trajectory: {reason}.") from None
    with dataset:
        check_version(dataset.attrs, path)
        if dataset.nbytes <= EAGER_BYTES:
            dataset.load()
        else:
            stamp = Stamp.of(path, header)
            for name, variable in list(dataset.variables.items()):
                if name not in dataset.dims:
                    dataset[name] = guarded(variable, stamp)
    if header is not None:
        dataset.attrs |= header.attrs
    for name, variable in list(dataset.variables.items()):
        if variable.dtype.kind == "i":
            dataset[name] = variable.astype("int64", keep_attrs=True)
        elif is_lone_name(variable):
            dataset[name] = variable.copy(data=variable.values.astype(str))
    return as_typed(dataset.drop_encoding())
