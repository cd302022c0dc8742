"""A scenario's CSV tables."""

import io
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from evosim.errors import ScenarioError, suggestion
from evosim.scenario import scalars
from evosim.scenario.cells import Cells

TABLE_KEYS = ("table", "column")
DIMS = ("time", "firm", "commodity")


def is_table(value: Any) -> bool:
    """Whether a mapping points to a table, rather than giving a value for a firm named 'table'."""
    path = value.get("table") if isinstance(value, Mapping) else None
    return isinstance(path, str | Path) and not scalars.is_number(path)


def settings_table(path: Path) -> dict[str, list[Any]]:
    return Tables(Path())._read({"table": path}).to_dict("list")


@dataclass
class Tables:
    """Reads tables whose paths are relative to `folder`."""

    folder: Path | None
    contents: dict[str, bytes] = field(default_factory=dict)

    def content(self, path: str) -> bytes:
        if path not in self.contents:
            try:
                if self.folder is None:
                    raise OSError("it was not there when the sweep began")
                self.contents[path] = (self.folder / path).read_bytes()
            except OSError as error:
                raise ScenarioError(f"cannot read {path}: {error}") from None
        return self.contents[path]

    def _read(self, spec: Mapping[str, Any]) -> Any:
        import pandas as pd

        if unknown := [key for key in spec if key not in TABLE_KEYS]:
            raise ScenarioError(f"unknown key '{unknown[0]}'. {suggestion(unknown[0], TABLE_KEYS)}")
        try:
            return pd.read_csv(
                io.BytesIO(self.content(str(spec["table"]))), dtype=str, keep_default_na=False
            )
        except (OSError, ValueError) as error:
            raise ScenarioError(f"cannot read {spec['table']}: {error}") from None

    def labels(self, spec: Mapping[str, Any], dim: str) -> list[str]:
        return list(self._column(self._read(spec), spec.get("column", dim)).unique())

    def cells(self, spec: Mapping[str, Any]) -> Cells:
        frame = self._read(spec)
        labels = {dim: frame[dim].factorize()[::-1] for dim in DIMS if dim in frame}
        values = np.array([scalars.number(v) for v in self._column(frame, spec.get("column"))])
        return Cells(labels, values, lambda k: f"{spec['table']} row {k + 2}", str(spec["table"]))

    @staticmethod
    def _column(frame: Any, name: Any) -> Any:
        if name not in frame:
            raise ScenarioError(f"there is no column '{name}'. {suggestion(name, frame.columns)}")
        return frame[name]
