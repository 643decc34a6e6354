"""A result as one netCDF file: arrays in groups, and the rest as JSON in an attribute."""

import json
import math
import re
import sys
from collections.abc import Hashable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_irl.atomic import PathLike, replacing
from bayes_irl.errors import InputError
from bayes_irl.inference.first_format import with_inferred_ledger
from bayes_irl.inference.result import Result
from bayes_irl.inference.specification import Specification
from bayes_irl.locations import local_copy, located
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.seasons import Season
from bayes_irl.usage.census import Census
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.ledger import TABLES, Ledger

FORMAT = 2
_PLAIN = ("method", "seed", "converged", "warnings", "diagnostics", "versions")
# JSON has no words for these. A number too large for a float is read back as infinite.
_NOT_FINITE = {"Infinity": "1e999", "NaN": '{"not_a_number": true}'}


def write(result: Result, path: PathLike) -> None:
    usage = result.usage
    of_ledger, flags = usage.ledger.to_tables()
    record = {name: getattr(result, name) for name in _PLAIN} | {
        "model": result.model.to_dict(),
        "plans": [asdict(plan) for plan in usage.plans],
        "account": dict(usage.account),
        "notes": usage.notes,
        "units": {"unit": usage.unit, "kilo": usage.kilo, "currency": usage.currency},
        "census": usage.given_census and asdict(usage.given_census),
        "ledger": flags,
        "groups": list(result.groups),
    }
    groups = {
        **{name: _with_strict_layout(group) for name, group in result.groups.items()},
        "days": _from_frame(usage.days),
        "customers": _from_frame(usage.customers),
        **{f"ledger_{name}": _from_frame(table) for name, table in of_ledger.items()},
    }
    if usage.prices is not None:
        groups["prices"] = _from_frame(usage.prices)
    if result.choices is not None:
        groups["choices"] = result.choices
    root = xr.Dataset(attrs={"bayes_irl_format": FORMAT, "bayes_irl": _strict(json.dumps(record))})
    encoding = {
        f"/{name}": {k: _encoding(v) for k, v in group.data_vars.items() if v.size and v.ndim}
        for name, group in groups.items()
    }
    # Built in memory, as HDF5 does not recover from a disk that fills up under it.
    tree = xr.DataTree.from_dict({"/": root, **groups})
    with _without_cluster():
        content = tree.to_netcdf(engine="h5netcdf", encoding=encoding)
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def _encoding(values: xr.DataArray) -> dict[str, Any]:
    """Draws are too random to be worth compressing."""
    if "draw" in values.dims:
        return {"fletcher32": True}
    return {"fletcher32": True, "zlib": True, "complevel": 1, "shuffle": True}


def _without_cluster() -> AbstractContextManager[object]:
    """xarray would take its lock from any active Dask client, which fails for a file in memory."""
    dask = sys.modules.get("dask")
    return dask.config.set(scheduler="threads") if dask else nullcontext()


def _strict(text: str) -> str:
    """Python's JSON as any other parser accepts it. Strings are matched so as to pass over them."""
    tokens = r'"(?:[^"\\]|\\.)*"|Infinity|NaN'
    return re.sub(tokens, lambda found: _NOT_FINITE.get(found[0], found[0]), text)


def _with_strict_layout(group: xr.Dataset) -> xr.Dataset:
    if "layout" not in group.attrs:
        return group
    return group.assign_attrs(layout=_strict(group.attrs["layout"]))


def _restored(value: dict[str, Any]) -> object:
    return math.nan if value == {"not_a_number": True} else value


def read(path: PathLike) -> Result:
    with local_copy(located(path)) as local:
        return _read(local)


def _read(path: Path) -> Result:
    if not path.is_file():
        raise InputError(f"{path} is not a file. Give the path of a saved fit, such as out/fit.nc.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="sort") as tree:
            version = tree.attrs.get("bayes_irl_format")
            if version is None:
                raise InputError(
                    f"{path} was not saved by bayes_irl. Open it with ArviZ or xarray."
                )
            if version > FORMAT:
                raise InputError(
                    f"{path} has format {version}, from a newer bayes_irl; this one reads up to "
                    f"format {FORMAT}. Upgrade bayes_irl."
                )
            return _result(tree.load())
    except InputError:
        raise
    except Exception as error:  # damage can surface as any error, in any of three libraries
        raise InputError(
            f"{path} is cut off, damaged or not a saved fit ({type(error).__name__}: {error}). "
            "Copy it again, or fit again."
        ) from error


def _result(tree: xr.DataTree) -> Result:
    record = json.loads(tree.attrs["bayes_irl"], object_hook=_restored)
    usage = DailyStates(
        _to_frame(tree["days"].to_dataset()),
        tuple(_plan(**plan) for plan in record["plans"]),
        _to_frame(tree["customers"].to_dataset()),
        record["account"],
        tuple(record["notes"]),
        **record.get("units", {}),
        given_census=Census(**record["census"]) if record.get("census") else None,
        prices=_to_frame(tree["prices"].to_dataset()) if "prices" in tree.children else None,
    )
    if "ledger" in record:
        tables = {name: _to_frame(tree[f"ledger_{name}"].to_dataset()) for name in TABLES}
        usage = replace(usage, given_ledger=Ledger.from_tables(tables, record["ledger"]))
    else:
        usage = with_inferred_ledger(usage)
    record["warnings"] = tuple(record["warnings"])
    plain = {name: record[name] for name in _PLAIN}
    groups = {name: tree[name].to_dataset().drop_encoding() for name in record["groups"]}
    choices = tree["choices"].to_dataset().drop_encoding() if "choices" in tree.children else None
    model = Specification.from_dict(record["model"])
    return Result(model, usage, **plain, groups=groups, choices=choices)


def _plan(seasons: Sequence[dict[str, Any]] = (), **terms: Any) -> Plan:
    return Plan(**terms, seasons=[Season(**season) for season in seasons])


def _from_frame(frame: pd.DataFrame) -> xr.Dataset:
    """Columns are numbered, and text is coded, as netCDF restricts both names and strings."""
    arrays = {}
    columns: list[dict[str, Any]] = []
    named: list[tuple[Hashable, pd.Series | pd.Index]] = list(frame.items())
    if frame.index.name:
        named.append((None, frame.index))
    for name, values in named:
        column: dict[str, Any] = {"name": name, "dtype": str(values.dtype)}
        if column["dtype"].startswith("datetime"):
            array = values.to_numpy().view(np.int64)
        elif pd.api.types.is_numeric_dtype(values):
            array = values.to_numpy()
        else:
            coded = pd.Categorical(values)
            array, column["labels"] = coded.codes, coded.categories.tolist()
        arrays[f"column_{len(columns)}"] = ("row", array)
        columns.append(column)
    return xr.Dataset(arrays, attrs={"columns": json.dumps(columns)})


def _to_frame(dataset: xr.Dataset) -> pd.DataFrame:
    columns = {}
    for number, column in enumerate(json.loads(dataset.attrs["columns"])):
        array: Any = dataset[f"column_{number}"].to_numpy()
        if "labels" in column:
            array = pd.Categorical.from_codes(array, column["labels"])
        columns[column["name"]] = array.astype(column["dtype"])
    index = pd.Index(columns.pop(None), name="customer") if None in columns else None
    return pd.DataFrame(columns, index)
