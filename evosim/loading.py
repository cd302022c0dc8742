"""`evosim.load`."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from evosim.trajectory.layout import FILE_NAME
from evosim.trajectory.reader import load_file

if TYPE_CHECKING:
    import xarray as xr


def load(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a trajectory file or a run's folder."""
    path = Path(path).expanduser()
    return load_file(path / FILE_NAME if path.is_dir() else path)
