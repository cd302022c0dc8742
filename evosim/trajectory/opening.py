"""A store for a new run, or for one that takes over another's periods."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from evosim.scenario.configuration import Run
from evosim.trajectory import files, history
from evosim.trajectory.layout import FILE_NAME
from evosim.trajectory.store import MemoryStore, Store
from evosim.trajectory.writer import FileStore

if TYPE_CHECKING:
    import xarray as xr


def file_for(output: str | os.PathLike[str]) -> Path:
    path = Path(output).expanduser()
    return path / FILE_NAME if path.is_dir() or not path.suffix else path


def new_store(run: Run, output: str | os.PathLike[str] | None) -> Store:
    return MemoryStore(run) if output is None else FileStore.create(run, file_for(output))


def after(past: xr.Dataset, run: Run, path: Path | None, replace: bool = False) -> Store:
    """A store that begins with the periods of `past`. Its file appears with all of them in it."""
    if path and path.exists() and not replace:
        raise files.already_there(path)
    draft = path and files.draft_beside(path)
    store = new_store(run, draft)
    try:
        if past.sizes["time"]:
            store.inherit(history.records(past, run.scenario), past.initial.values.astype(float))
        if isinstance(store, FileStore) and path:
            store.move_to(path)
    except BaseException as error:
        store.end(error)
        raise
    finally:
        if draft:
            draft.unlink(missing_ok=True)
    return store


def relaid(store: Store, run: Run) -> Store:
    """`store`, written again with the variables that `run` needs."""
    path = store.path if isinstance(store, FileStore) else None
    new = after(store.dataset(), run, path, replace=True)
    if isinstance(store, FileStore):
        store.file.close()
    return new
