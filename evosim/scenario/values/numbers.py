"""Every way to write a parameter's value, read into one array."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf, prod
from typing import Any

import numpy as np

from evosim.errors import ScenarioError, counted, listing, suggestion
from evosim.market.declaration import Parameter
from evosim.scenario import layering, notices
from evosim.scenario.axes import Axis
from evosim.scenario.parameters import OTHERS
from evosim.scenario.reading import scalars
from evosim.scenario.reading.held import Held
from evosim.scenario.reading.size_limits import Limit
from evosim.scenario.tables.arrangement import arrange
from evosim.scenario.tables.library import Tables
from evosim.scenario.tables.spec import TableSpec, is_table
from evosim.scenario.values import labelled_arrays
from evosim.vi.problem import Array


def entry_name(entry: Sequence[int], shape: Sequence[int], axes: Sequence[Axis]) -> str:
    """Words such as ' for North, bar in 2030' for an entry of a (time, ...) array."""
    labels = [
        axis.labels[k] if n > 1 else None for axis, k, n in zip(axes, entry, shape, strict=True)
    ]
    names = ", ".join(label for label in labels[1:] if label is not None)
    return (f" for {names}" if names else "") + ("" if labels[0] is None else f" in {labels[0]}")


@dataclass
class ValueReader:
    """Arrays run over (time, *the parameter's own dims), with length 1 where they do not vary.

    A `strict` one refuses a value that lies beneath an override and no longer fits the scenario.
    """

    parameter: Parameter
    axes: Mapping[str, Axis]
    tables: Tables
    strict: bool = False
    strangers: list[str] | None = None  # if given, unknown names are listed here and passed over

    def read(self, value: Any, underneath: Array | None = None) -> Array:
        """Names left out take `underneath`, or else the default."""
        parameter = self.parameter
        dims = self.parameter.own_dims
        if value is None and parameter.default is None and underneath is None:
            raise ScenarioError("missing, and it has no default. Give it a value.")
        fallback = parameter.default if underneath is None else underneath
        if value is None:
            array = np.array(fallback, float, ndmin=1 + len(dims))
        else:
            array = self._any(value, dims)
        if parameter.range.admits(array):
            return array
        if fallback is not None and np.isnan(array).any():
            array = _overlay(array, fallback)
        sound = parameter.range.holds(array)
        if parameter.optional:
            sound |= np.isnan(array)
        if not sound.all():
            axes = [self.axes[dim] for dim in ("time", *dims)]
            raise ScenarioError(
                *(
                    self._fault(array[*entry], entry_name(entry, array.shape, axes))
                    for entry in np.argwhere(~sound)[:100]
                )
            )
        return array

    def read_alike(self, values: Sequence[Any], axis: int) -> Array | None:
        """Many values at once, along `axis`, if all are sound numbers or all are sound full arrays.

        There may be thousands of links or constraints. Given None, `read` each in turn.
        """
        shape = tuple(len(self.axes[dim]) for dim in self.parameter.own_dims)
        if all(type(v) in (int, float) and not inf > abs(v) > 1e300 for v in values):
            shape = (1,) * len(shape)
        elif not all(
            type(v) is np.ndarray and v.shape == shape and v.dtype.kind in "iuf" for v in values
        ):
            return None
        Limit.ENTRIES.enforce(len(values) * prod(shape))
        array = np.empty((1, *shape[: axis - 1], len(values), *shape[axis - 1 :]))
        slots = _slots(array, axis)
        for position, value in enumerate(values):
            slots[position] = value
        return array if self.parameter.range.admits(array) else None

    def entries(self, value: Any) -> Array:
        """What the value itself gives, unchecked, with NaN for the entries that it leaves out."""
        return self._any(value, self.parameter.own_dims)

    def _fault(self, value: float, whose: str) -> str:
        if np.isnan(value):
            return f"no value{whose}, and there is no default. Add one; a table can set `missing`."
        return f"{value:g}{whose} must be {self.parameter.range.wording}. Correct it."

    def _any(self, value: Any, dims: tuple[str, ...]) -> Array:
        """NaN marks what the value leaves out."""
        if getattr(value, "ndim", None) == 0:
            value = value.item()
        if type(value) in (int, float):
            return np.array(scalars.number(value), ndmin=1 + len(dims))
        if isinstance(value, np.ndarray) and value.dtype.kind in "iuf":
            return self._array(value, dims)
        if isinstance(value, Held):
            return value.array()
        if is_table(value):
            spec = TableSpec.read(value)
            return self.tables.values(spec, self.parameter.over(dims), self._labelled())
        if labelled_arrays.is_labelled(value):
            cells = labelled_arrays.to_cells(value, self._labelled())
            return arrange(cells, self.parameter.over(dims), self.axes)
        if layering.is_laid_over(value):
            return self._layers(value, dims)
        if isinstance(value, Mapping) and self._by_period(value, dims):
            raise ScenarioError(
                "a mapping cannot run over periods. Use a table with a `time` column, or shifts."
            )
        if isinstance(value, Mapping) and dims:
            return self._layers(value, dims)
        if isinstance(value, list | tuple | range | np.ndarray) and dims:
            return self._list(list(value), dims)
        return np.array(np.nan if value is None else scalars.number(value), ndmin=1 + len(dims))

    def _labelled(self) -> dict[str, Axis]:
        """The axes that labels could belong to. A column of locations is no dimension."""
        return {
            dim: axis
            for dim, axis in self.axes.items()
            if len(axis) and (dim not in ("region", "substitute") or dim in self.parameter.dims)
        }

    def _by_period(self, mapping: Mapping[Any, Any], dims: tuple[str, ...]) -> bool:
        if not mapping or (key := next(iter(mapping))) == OTHERS:
            return False
        return not self._knows(key, dims) and self.axes["time"].find(key) is not None

    def _array(self, value: np.ndarray, dims: tuple[str, ...]) -> Array:
        """Axes are the dimensions in order; one more than that puts time first."""
        timed = value.ndim == len(dims) + 1
        names = ("time", *dims) if timed else dims[: value.ndim]
        wanted = tuple([len(self.axes[dim]) for dim in names])
        if value.shape != wanted and not _spreads(value.shape, wanted):
            raise ScenarioError(
                f"the array has shape {value.shape}, but ({', '.join(names)}) is {wanted}. "
                "Reshape it, or pass a labelled pandas or xarray object."
            )
        Limit.ENTRIES.enforce(value.size)
        array = value.astype(float)
        if type(array) is not np.ndarray:  # it may have a mask
            array = np.asarray(np.ma.filled(array, np.nan))
        if np.count_nonzero(np.isnan(array)):
            entry = np.argwhere(np.isnan(array))[0].tolist()
            raise ScenarioError(f"the array holds NaN at {entry}. Give that entry a number.")
        return array if timed else array.reshape(1, *value.shape, *[1] * (len(dims) - value.ndim))

    def _list(self, items: list[Any], dims: tuple[str, ...]) -> Array:
        axis = self.axes[dims[0]]
        if len(items) != len(axis):
            raise ScenarioError(
                f"the list has {len(items)} entries, but a list runs along {axis.dim} and there "
                f"are {len(axis)} ({listing(axis.labels)}). Give one each, or use a mapping."
            )
        if all(type(item) in (int, float) and abs(item) < 1e300 for item in items):
            return self._array(np.array(items, float), dims)
        if any(item is None for item in items):
            raise ScenarioError("the list has an empty entry. Fill it in, or use a mapping.")
        return self._gather(dict(enumerate(items)), 0, dims)

    def _layers(self, value: Any, dims: tuple[str, ...]) -> Array:
        """A mapping over what its `*` holds. Overrides can stack hundreds of these."""
        array = np.array(np.nan, ndmin=1 + len(dims))
        while isinstance(value, Mapping) and not is_table(value):
            if layering.is_laid_over(value):
                array = _overlay(array, self._any(value[layering.ON_TOP], dims))
                return self._over_replaced(array, value[OTHERS], dims)
            if not dims:
                return _overlay(array, self._any(value, dims))
            array = _overlay(array, self._mapping(value, dims))
            value = value.get(OTHERS)
        # A list or table that shows nowhere need not fit: the firms may be others now.
        is_hidden = not isinstance(value, str) and not np.isnan(array).any()
        if value is None or is_hidden:
            return array
        return _overlay(array, self._any(value, dims))

    def _over_replaced(self, array: Array, old: Any, dims: tuple[str, ...]) -> Array:
        """Fill an override's gaps from the old value, which other overrides may have outdated."""
        if not np.isnan(array).any():
            return array
        if self.strict or self.strangers is not None:
            return _overlay(array, self._any(old, dims))
        strangers: list[str] = []
        try:
            underneath = replace(self, strangers=strangers)._any(old, dims)
        except ScenarioError as error:
            notices.say(
                f"the entries of {self.parameter.key} that its override leaves out take the "
                f"default, because the value that it had cannot be read: {error.problems[0]}"
            )
            return array
        if strangers:
            notices.say(
                f"beneath its override, {self.parameter.key} has entries for "
                f"{listing(strangers)}, which name no {' or '.join(dims)}. They go unused."
            )
        return _overlay(array, underneath)

    def _mapping(self, mapping: Mapping[Any, Any], dims: tuple[str, ...]) -> Array:
        named = {key: value for key, value in mapping.items() if key != OTHERS}
        if len(dims) > 1 and len(named) == 1:
            named = dict(self._nested(key, value, dims) for key, value in named.items())
        # The mapping runs along the dimension that knows most of its names.
        hits = [sum(self.axes[dim].find(key) is not None for key in named) for dim in dims]
        along = hits.index(max(hits))
        if named and hits.count(len(named)) > 1 and all(map(scalars.is_number, named.values())):
            fitting = [dim for dim, hit in zip(dims, hits, strict=True) if hit == len(named)]
            first, second = fitting[:2]
            plurals = " or ".join(counted(2, dim)[2:] for dim in (first, second))
            raise ScenarioError(
                f"{listing(named)} could name {plurals}. Nest them as "
                f"{{{first}: {{{second}: value}}}}, with '*' for every {first} or every {second}."
            )
        axis = self.axes[dims[along]]
        entries = {}
        faults = list[str]()
        for key, value in named.items():
            position = axis.find(key)
            if position is None and self.strangers is not None and not self._knows(key, dims):
                self.strangers.append(str(key))
            elif position is None:
                known = axis.labels if max(hits) else [n for d in dims for n in self.axes[d].labels]
                kind = axis.dim if max(hits) else " or ".join(dims)
                hint = suggestion(key, known[:2000]) if len(faults) < 12 else ""
                faults.append(f"'{key}' is not a {kind}. {hint}")
            elif value is None:
                faults.append(f"{key} has no value. Give it one, with a point as its decimal mark.")
            elif position in entries:
                faults.append(f"{axis.labels[position]} is given twice. Keep one.")
            else:
                entries[position] = value
        try:
            array = self._gather(entries, along, dims)
        except ScenarioError as error:
            faults += error.problems
        if faults:
            raise ScenarioError(*faults)
        return array

    def _knows(self, name: Any, dims: tuple[str, ...]) -> bool:
        return any(self.axes[dim].find(name) is not None for dim in dims)

    def _nested(self, key: Any, value: Any, dims: tuple[str, ...]) -> tuple[Any, Any]:
        """Read an override's 'North.bar' as North, then bar. Names may hold dots themselves."""
        text = str(key)
        if "." in text and not self._knows(key, dims):
            for cut in (k for k, letter in enumerate(text) if letter == "."):
                if self._knows(text[:cut], dims):
                    return text[:cut], {text[cut + 1 :]: value}
        return key, value

    def _gather(self, entries: Mapping[int, Any], along: int, dims: tuple[str, ...]) -> Array:
        """Stack the values at some positions of dims[along]."""
        axis = self.axes[dims[along]]
        rest = dims[:along] + dims[along + 1 :]
        parts = {}
        faults = []
        for position, value in entries.items():
            try:
                parts[position] = self._any(value, rest)
            except ScenarioError as error:
                faults += [f"for {axis.labels[position]}: {fault}" for fault in error.problems]
        if faults:
            raise ScenarioError(*faults)
        return stack(parts, len(axis), along + 1, np.array(np.nan, ndmin=1 + len(dims)))


def _spreads(shape: tuple[int, ...], wanted: tuple[int, ...]) -> bool:
    """An axis of length 1 stands for every name, unless it is the only axis."""
    pairs = zip(shape, wanted, strict=False)
    return len(shape) == len(wanted) > 1 and all(size in (1, full) for size, full in pairs)


def stack(parts: Mapping[int, Array], length: int, axis: int, background: Array) -> Array:
    """Lay `parts` at their positions along `axis`, over a `background` that has that axis."""
    shape = [*background.shape[:axis], length, *background.shape[axis + 1 :]]
    for own in {part.shape for part in parts.values()}:
        own = (*own[:axis], 1, *own[axis:])
        shape = [size if size != 1 else other for size, other in zip(shape, own, strict=True)]
    if not parts and tuple(shape) == background.shape:
        return background
    Limit.ENTRIES.enforce(prod(shape))
    array = np.empty(shape)
    if len(parts) < length:
        array[...] = background
    slots = _slots(array, axis)
    for position, part in parts.items():
        slots[position] = part
    return array


def _slots(array: Array, axis: int) -> Array:
    return array.transpose(axis, *range(axis), *range(axis + 1, array.ndim))


def _overlay(array: Array, underneath: Array | float) -> Array:
    Limit.ENTRIES.enforce(prod(np.broadcast_shapes(array.shape, np.shape(underneath))))
    return np.where(np.isnan(array), underneath, array)
