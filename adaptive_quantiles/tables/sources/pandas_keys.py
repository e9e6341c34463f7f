"""Interprets `by` for a pandas or Dask frame: names, Series, arrays and `pd.Grouper`s."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from adaptive_quantiles.errors import describe_type
from adaptive_quantiles.tables.sources.time_bins import TimeBins
from adaptive_quantiles.tables.spec import require_columns, require_name


@dataclass(frozen=True)
class IndexLevel:
    """Refers to a level of the index, even one that has no name or the same name as a column."""

    level: Hashable  # its name or number, as `Index.get_level_values` takes it


class Grouping(NamedTuple):
    """One entry of `by`: where its keys come from, and their time bins, if any."""

    name: Hashable  # the name of the key's column in the result
    source: Any  # the name of a column or level, an IndexLevel, or a Series or array of keys
    bins: TimeBins | None = None

    @property
    def is_array(self) -> bool:
        return _is_array(self.source)

    @property
    def is_name(self) -> bool:
        return not self.is_array and not isinstance(self.source, IndexLevel)


def parse_groupings(by: list[Any], sample: pd.DataFrame) -> list[Grouping]:
    """Make a `Grouping` for each entry of `by`. `sample` has the frame's columns and index.

    A key whose name is missing or already taken is called `key_0`, `key_1` and so on, after its
    position in `by`. A column that was given by name always keeps its name.
    """
    groupings = [_parse_grouping(key, sample) for key in by]
    renamable = [index for index, key in enumerate(by) if groupings[index].name is not key]
    taken = [grouping.name for index, grouping in enumerate(groupings) if index not in renamable]
    for index in renamable:
        name = groupings[index].name
        if name is None or name in taken:
            name = f"key_{index}"
            while name in [other.name for other in groupings]:
                name += "_"
        groupings[index] = groupings[index]._replace(name=name)
        taken.append(name)
    return groupings


def fitted(grouping: Grouping, times: pd.Series) -> Grouping:
    """Fix the edges of the grouping's bins. `times` must include the first and last time."""
    return grouping._replace(bins=grouping.bins.fitted(times)) if grouping.bins else grouping


def binned(groupings: Sequence[Grouping], columns: Iterable[pd.Series]) -> list[pd.Series]:
    """Return each grouping's keys: its column, or the label of each row's bin if it has bins."""
    return [
        grouping.bins.labels(column) if grouping.bins else column
        for grouping, column in zip(groupings, columns, strict=True)
    ]


def column_and_level_names(frame: pd.DataFrame) -> list[Hashable]:
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return [*frame.columns, *levels]


def column_or_level(frame: pd.DataFrame, source: Hashable) -> pd.Series:
    """Return the column that `source` names, or else that level of the index."""
    if not isinstance(source, IndexLevel) and source in frame.columns:
        return frame[source]
    level = _level_values(frame.index, source.level if isinstance(source, IndexLevel) else source)
    return pd.Series(level, frame.index, level.dtype)


def aligned(key: Any, index: pd.Index) -> pd.Series:
    """Match a key to a frame's rows as pandas does: a Series by label, and an array by position."""
    if isinstance(key, pd.Series):
        if key.index.equals(index):
            return key
        if not key.index.is_unique:
            raise ValueError(
                f"cannot match the Series {key.name!r} to the rows, because its index differs from "
                "the frame's and has duplicate labels; make it a column of the frame first"
            )
        return key.reindex(index)
    if len(key) != len(index):
        raise ValueError(
            f"an Index or array is matched to the rows by position, but it has {len(key)} values "
            f"for {len(index)} rows; derive it from the same frame, after any filter"
        )
    if isinstance(key, pd.MultiIndex):
        key = key.to_flat_index()
    elif hasattr(key, "null_count") and key.dtype.is_integer() and key.null_count():
        # By default, a Polars Series of integers with nulls would convert to floats.
        key = key.to_pandas(use_pyarrow_extension_array=True).array
    elif hasattr(key, "null_count"):  # any other Polars Series
        key = key.to_pandas().array
    return pd.Series(key, index, object if key.dtype == object else None, copy=False)


def _parse_grouping(key: Any, sample: pd.DataFrame) -> Grouping:
    if _is_array(key):
        if getattr(key, "ndim", 1) != 1:
            raise ValueError(f"a key must have one dimension, not {key.ndim}; pass a list of keys")
        # Ignore the `name` of a Dask array, which only identifies its tasks.
        return Grouping(None if hasattr(key, "chunks") else getattr(key, "name", None), key)
    if isinstance(key, pd.Grouper):
        name, source = _grouper_source(key, sample)
        dtype = column_or_level(sample, source).dtype
        bins = None if key.freq is None else TimeBins.of(key, name or "the index", dtype)
        return Grouping(name, source, bins)
    if isinstance(key, Mapping) or (callable(key) and key not in column_and_level_names(sample)):
        raise TypeError(f"{describe_type(key)} cannot be a key; pass frame.index.map(key) instead")
    require_name(key)
    if key is None:
        raise ValueError("a key in by is None; for no keys, pass by=None")
    return Grouping(key, key)


def _grouper_source(grouper: pd.Grouper, sample: pd.DataFrame) -> tuple[Hashable, Hashable]:
    """Return the name of the column or level that a Grouper reads, and its `Grouping.source`."""
    if grouper.key is not None:
        if grouper.level is not None:
            raise ValueError("a Grouper takes a key or a level, not both")
        require_columns([grouper.key], column_and_level_names(sample))
        return grouper.key, grouper.key
    level = 0 if grouper.level is None else grouper.level
    require_name(level)
    try:
        return _level_values(sample.index, level).name, IndexLevel(level)
    except (KeyError, IndexError):
        names = list(sample.index.names)
        raise ValueError(f"the index has no level {level!r}; its levels are {names}") from None


def _level_values(index: pd.Index, level: Hashable) -> pd.Index:
    is_whole_index = not isinstance(index, pd.MultiIndex) and level == index.name
    return index if is_whole_index else index.get_level_values(level)


def _is_array(key: Any) -> bool:
    return hasattr(key, "dtype") and getattr(key, "ndim", 1) > 0  # a NumPy scalar names a column
