"""Readers for the tables that `quantiles()` and `sketches()` accept in one process.

A *source* reads a table in chunks, and builds the result in the same library. To support another
library, write a class that follows `Source`, and add a case to `source_for`. `series` does the
same job for the single columns that the `sketch_*` functions accept.

A table's library is recognised from the module names of its classes, so no library has to be
installed or imported until a caller passes one of its tables.
"""

from collections.abc import Callable, Generator, Hashable
from os import PathLike
from typing import Any, Protocol

import pyarrow as pa

from adaptive_quantiles.errors import describe_type
from adaptive_quantiles.tables.keys import KeyColumn
from adaptive_quantiles.tables.sources.arrow_source import ArrowSource, DatasetSource
from adaptive_quantiles.tables.sources.duckdb_source import DuckDBSource
from adaptive_quantiles.tables.spec import AggregationSpec, refuse_grouped
from adaptive_quantiles.tables.steps import Rows

_PACKAGE_FOR_ENGINE = {"dask": "dask_agg", "pyspark": "spark_udaf"}


class Source(Protocol):
    """What `local.aggregate` needs from a table. `keys` holds the names of the result's keys."""

    keys: list[Hashable]

    def choose_values(self, column: Any) -> Any:
        """Take the user's `column`, and return the name or the list of names that it stands for."""

    def count_rows(self) -> int | None:
        """Return the number of rows, or None if it is not known without reading them."""

    def chunks(self, spec: AggregationSpec, weights: Hashable) -> Generator[Callable[[], Rows]]:
        """Yield a function for each chunk, which returns its rows. There is at least one chunk.

        The functions may be called on other threads. The caller must close the generator, which
        stops the query or scan behind it.
        """

    def result(self, keys: list[KeyColumn], results: list[pa.Array], spec: AggregationSpec) -> Any:
        """Build the table to return, from the columns that `steps.finish` gave."""


def source_for(table: Any, by: list[Any]) -> Source:
    """Choose the source for a table, or raise TypeError if it is not a supported kind of table."""
    refuse_grouped(table)
    refuse_other_engines(table)
    libraries = libraries_of(table)
    if "pandas" in libraries and hasattr(type(table), "columns"):
        from adaptive_quantiles.tables.sources.pandas_source import PandasSource

        return PandasSource(table, by)
    if "polars" in libraries and hasattr(table, "collect_schema"):
        from adaptive_quantiles.tables.sources.polars_source import PolarsSource

        return PolarsSource(table, by)
    if "duckdb" in libraries and hasattr(table, "project"):
        return DuckDBSource(table, by)
    if "pyarrow" in libraries and hasattr(table, "scanner"):
        return DatasetSource(table, by)
    if "pyarrow" in libraries and hasattr(table, "to_reader"):  # a table, or a dataset's scanner
        return ArrowSource(table.to_reader(), by, getattr(table, "num_rows", None))
    if hasattr(table, "__arrow_c_stream__") and getattr(table, "ndim", 2) == 2:
        try:
            rows = table.num_rows if isinstance(table, pa.RecordBatch) else None
            return ArrowSource(pa.RecordBatchReader.from_stream(table), by, rows)
        except pa.ArrowInvalid:
            pass  # the stream holds a single column, and not a table
    if isinstance(table, str | PathLike):
        raise TypeError("expected a table, not a path; open it with pyarrow.dataset.dataset(path)")
    raise TypeError(
        "expected a pandas or Polars frame, an Arrow table, reader or dataset, or a DuckDB "
        f"relation, not {describe_type(table)}; for one column of values, use ReqSketch"
    )


def libraries_of(thing: Any) -> set[str]:
    """Return the names of the packages that define an object's class and its base classes."""
    return {kind.__module__.partition(".")[0].strip("_") for kind in type(thing).__mro__}


def refuse_other_engines(thing: Any) -> None:
    """Raise TypeError for a table or column of Dask or Spark, and name the package to use."""
    for library in libraries_of(thing) & set(_PACKAGE_FOR_ENGINE):
        package = _PACKAGE_FOR_ENGINE[library]
        raise TypeError(
            f"for {describe_type(thing)}, use the function of the same name in {package}"
        )
