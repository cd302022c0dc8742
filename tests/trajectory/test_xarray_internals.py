"""xarray's private interface is used in one file, which builds what the public one would."""

import re

import xarray as xr

import evosim
from tests.helpers import ROOT, steel

PRIVATE = re.compile(
    r"\b(xarray|xr)\.(core|namedarray|indexes|_\w+)\b|from xarray(\.| import .*\bcore\b)"
    r"|\b(fastpath|get_duck_array|_construct_direct|_in_memory|_[ov]index_get)\b"
    r"|(?<!self)\._(data|dims|attrs|encoding|variables?|coords|coord_names|indexes)\b"
)


def test_no_other_file_uses_it():
    users = [path for path in (ROOT / "evosim").rglob("*.py") if PRIVATE.search(path.read_text())]
    assert users == [ROOT / "evosim/trajectory/xarray_internals.py"]


def test_a_run_is_the_dataset_that_the_public_constructor_makes():
    ds = evosim.simulate(steel(tags={"kind": {"North": "old", "South": "new"}}, leader="North"))
    parts = {name: (each.dims, each.values, each.attrs) for name, each in ds.variables.items()}
    coords = {name: parts.pop(name) for name in ds.coords}
    public = xr.Dataset(parts, coords, ds.attrs)
    xr.testing.assert_identical(ds, public)

    def slots(variable):
        names = (name for kind in type(variable).__mro__ for name in getattr(kind, "__slots__", ()))
        return {name for name in names if hasattr(variable, name)}, type(variable._data)

    assert list(ds.sizes.items()) == list(public.sizes.items())
    for name in ("price", "firm"):
        assert slots(ds.variables[name]) == slots(public.variables[name])
