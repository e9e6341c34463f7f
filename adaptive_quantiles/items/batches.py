"""Reading users' values (scalars, iterables, NumPy, pandas, Arrow or Polars) into NumPy arrays.

Each library is recognised by its objects' attributes, so none of them has to be installed.
"""

import datetime
import numbers
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from adaptive_quantiles.arrays import Array, Mask
from adaptive_quantiles.items.types import ItemType, zone_name

# Values are converted and inserted this many at a time. The larger the block, the smaller the
# fraction of it that has to be sorted.
BLOCK = 1 << 20


class ParsedValues(NamedTuple):
    """One column of input as a NumPy array, with its missing values removed."""

    values: Array  # zoned times are in UTC
    present: Mask | None  # which rows of the input were not missing; None if none was missing
    zone: str | None = None
    is_positive: bool = False  # True if all are known to be above 0, so none can be -0.0

    @property
    def input_size(self) -> int:
        """The length of the input, including missing values."""
        return len(self.values if self.present is None else self.present)


def is_scalar(values: Any) -> bool:
    if isinstance(values, np.ndarray):
        return values.ndim == 0
    return isinstance(values, str | bytes) or not isinstance(values, Iterable)


def blocks(values: Any) -> Iterator[Any]:
    """Split the input into blocks for `read`, without copying all of it at once."""
    if hasattr(values, "columns"):
        raise TypeError(f"a sketch takes one column of values, not a {type(values).__name__}")
    if isinstance(values, Mapping):  # iterating a Counter would silently drop its counts
        raise TypeError("for a mapping of values to counts, use update(m.keys(), m.values())")
    if hasattr(values, "dtype") or hasattr(values, "null_count"):
        values = _as_column(values)
        size = values.size if isinstance(values, np.ndarray) else len(values)
        source = values.flat if getattr(values, "ndim", 1) > 1 else values
        for start in range(0, max(size, 1), BLOCK):  # even an empty array has a type to check
            yield source[start : start + BLOCK]
    else:
        remaining = iter([values] if is_scalar(values) else values)
        while block := list(islice(remaining, BLOCK)):
            yield block


def read(values: Any, *, objects: bool = False) -> ParsedValues:
    """Read one column of values. With `objects`, Python objects are kept as they are."""
    if isinstance(values, list | tuple):
        return _read_objects(values, objects)
    values = _as_column(values)
    if isinstance(values, np.ndarray):
        return _read_numpy(values, objects)
    if _is_polars(values):
        return _read_polars(values, objects)
    if hasattr(values, "null_count"):
        return _read_arrow(values, objects)
    return _read_pandas(values, objects)


def _as_column(values: Any) -> Any:
    """Return the values as a NumPy, Arrow or pandas extension array, or a Polars Series."""
    if isinstance(values, np.ma.MaskedArray):
        return values.ravel()
    if hasattr(values, "isna") and not isinstance(values.dtype, np.dtype):
        return getattr(values, "array", values)
    if hasattr(values, "null_count") and hasattr(values, "type"):
        return values
    if _is_polars(values):
        is_matrix = type(values.dtype).__name__ == "Array"
        return _as_column(values.reshape((-1,))) if is_matrix else values
    return np.atleast_1d(values)


def _is_polars(values: Any) -> bool:
    return hasattr(values, "null_count") and hasattr(values, "to_physical")


def _read_numpy(values: Array, objects: bool) -> ParsedValues:
    if isinstance(values, np.ma.MaskedArray):
        return _with_mask(~np.ma.getmaskarray(values), _read_numpy(values.compressed(), objects))
    if values.dtype.kind in "OUST":
        return _read_objects(values.tolist(), objects)
    if values.dtype.kind not in "fmM" or not len(values):
        return ParsedValues(values, None)
    if np.isnan(least := values.min()):
        missing = np.isnan(values)
        return ParsedValues(values[~missing], ~missing)
    return ParsedValues(values, None, is_positive=values.dtype.kind == "f" and bool(least > 0))


def _read_arrow(values: Any, objects: bool) -> ParsedValues:
    if hasattr(values.type, "index_type"):  # dictionary encoded
        values = values.cast(values.type.value_type)
    if hasattr(values.type, "run_end_type"):  # its nulls are hidden from `null_count`
        from pyarrow import compute

        values = compute.run_end_decode(values)
    if values.null_count:
        present = values.is_valid().to_numpy(zero_copy_only=False)
        return _with_mask(present, _read_arrow(values.filter(present), objects))
    if objects:
        return _read_objects(values.to_pylist(), objects)
    batch = _read_numpy(values.to_numpy(zero_copy_only=False), objects)
    zone = getattr(values.type, "tz", None)
    return batch._replace(zone=ItemType.parse(f"datetime64[s, {zone}]").zone) if zone else batch


def _read_polars(values: Any, objects: bool) -> ParsedValues:
    """Read a Series. Nulls are dropped first, or Polars would convert integers to floats."""
    if values.null_count():
        present = values.is_not_null()
        if present.any():
            return _with_mask(present.to_numpy(), _read_polars(values.filter(present), objects))
        return _read_polars(values.clear(), objects)._replace(present=present.to_numpy())
    dtype = values.dtype
    kind, zone = type(dtype).__name__, getattr(dtype, "time_zone", None)
    if zone and objects:
        instants = ItemType.parse(f"datetime64[{dtype.time_unit}, {zone}]")
        return _read_objects(instants.to_user(values.to_numpy()).tolist(), objects)
    is_in_numpy = dtype.is_numeric() or dtype.is_temporal() or kind == "Boolean"
    if kind in ("Int128", "UInt128") or not is_in_numpy:
        return _read_objects(values.to_list(), objects)
    batch = _read_numpy(values.to_numpy(), objects)
    return batch._replace(zone=ItemType.parse(f"datetime64[s, {zone}]").zone) if zone else batch


def _read_pandas(values: Any, objects: bool) -> ParsedValues:
    if hasattr(values.dtype, "pyarrow_dtype"):
        return _read_arrow(values.__arrow_array__(), objects)
    missing = np.asarray(values.isna())
    if missing.any():
        return _with_mask(~missing, _read_pandas(values[~missing], objects))
    if objects:
        return _read_objects(list(values), objects)
    if hasattr(values.dtype, "categories"):
        return read(values.categories.take(values.codes))
    if zone := getattr(values.dtype, "tz", None):
        return ParsedValues(np.asarray(values.tz_convert(None)), None, zone_name(zone))
    return _read_numpy(np.asarray(values, getattr(values.dtype, "numpy_dtype", None)), objects)


def _read_objects(cells: list[Any] | tuple[Any, ...], objects: bool) -> ParsedValues:
    types = set(map(type, cells))
    if not objects and types and types <= {float, np.float64}:
        return _read_numpy(np.array(cells, np.float64), objects)
    if not objects and types == {int} and min(cells) >= -(1 << 63) and max(cells) < 1 << 63:
        return ParsedValues(np.array(cells, np.int64), None)
    if any(hasattr(kind, "as_py") for kind in types):  # Arrow scalars
        return _read_objects([c.as_py() if hasattr(c, "as_py") else c for c in cells], objects)
    present = np.fromiter((not is_missing(cell) for cell in cells), bool, len(cells))
    values = np.fromiter(cells, object, len(cells))[present]
    return _with_mask(present, ParsedValues(values, None) if objects else _convert_times(values))


def is_missing(cell: Any) -> bool:
    if isinstance(cell, numbers.Number | np.datetime64 | datetime.datetime):
        return bool(cell != cell)
    return cell is None or type(cell).__name__ == "NAType"


def _convert_times(values: Array) -> ParsedValues:
    """Convert Python times to NumPy's. Numbers stay objects, for `conversion` to check."""
    families = {_family(value) for value in values}
    if len(families) > 1:
        raise TypeError(f"one sketch cannot hold both {' and '.join(sorted(families))}")
    if families <= {"numbers"}:
        return ParsedValues(values, None)
    zone = zone_name(values[0].tzinfo) if families == {"zoned times"} else None
    return ParsedValues(np.array([_numpy_time(value) for value in values]), None, zone)


def _family(value: Any) -> str:
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return "durations"
    if isinstance(value, datetime.date | np.datetime64):
        return "zoned times" if getattr(value, "tzinfo", None) else "times without a zone"
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        return "numbers"
    problem = (
        f"cannot sketch {type(value).__name__} values such as {value!r:.60}; convert them to "
        "numbers, times or durations (only a ReqSketch with dtype=object takes other items)"
    )
    if isinstance(value, bytes):
        problem += ". If they are stored sketches, merge them with trees.merge_tree"
    raise TypeError(problem)


def _numpy_time(value: Any) -> Any:
    if hasattr(value, "to_numpy"):  # pandas scalars keep their nanoseconds this way
        return value.to_numpy()
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return np.timedelta64(value)
    if getattr(value, "tzinfo", None):
        value = value.astimezone(datetime.UTC).replace(tzinfo=None)
    return np.datetime64(value)


def _with_mask(present: Mask, inner: ParsedValues) -> ParsedValues:
    """Record that `inner` was read from only the `present` rows of a longer input."""
    if inner.present is not None:
        present = present.copy()
        present[present] = inner.present
    return inner._replace(present=None if present.all() else present)
