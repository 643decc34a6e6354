"""Opening CSV files, Parquet files and data frames."""

import os
from pathlib import Path
from typing import TypeAlias

import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from bayes_irl.atomic import PathLike
from bayes_irl.data.table import Table
from bayes_irl.errors import InputError

Source: TypeAlias = PathLike | pd.DataFrame


def open_table(source: Source, what: str) -> Table:
    if isinstance(source, pd.DataFrame):
        table = _from_frame(source, f"the {what} frame")
    elif isinstance(source, str | os.PathLike):
        table = _from_file(Path(source))
    else:
        raise InputError(f"Give the {what} as a path or a data frame, not {type(source).__name__}.")
    if not len(table):
        raise InputError(f"{table.name} has no rows. Check that it is the right {what} table.")
    return table


def _from_frame(frame: pd.DataFrame, name: str) -> Table:
    def cells(series: pd.Series) -> pa.Array:
        try:
            return pa.array(series, from_pandas=True)
        except pa.ArrowException:  # mixed types
            return pa.array(series.astype("string"))

    table = pa.table([cells(series) for _, series in frame.items()], list(map(str, frame.columns)))
    return Table(name, table, lambda row: f"{name}, index {frame.index[row]}")


def _from_file(path: Path) -> Table:
    try:
        if path.suffix.lower() == ".parquet":
            table = pyarrow.parquet.read_table(path)
            return Table(str(path), table, lambda row: f"{path}, row {row + 1}")
        text = dict.fromkeys(pyarrow.csv.open_csv(path).schema.names, pa.string())
        options = pyarrow.csv.ConvertOptions(column_types=text)
        table = pyarrow.csv.read_csv(path, convert_options=options)
        return Table(str(path), table, lambda row: f"{path}, line {row + 2}")
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except (OSError, UnicodeError, pa.ArrowException) as error:
        raise InputError(
            f"{path} cannot be read ({error}). Save it as Parquet, or as comma-separated UTF-8."
        ) from None
