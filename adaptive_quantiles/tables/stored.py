"""Converts between a `SketchColumn` and a binary column of stored sketches."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from adaptive_quantiles import flat, kernels
from adaptive_quantiles.arrays import (
    Array,
    Bytes,
    Ints,
    Runs,
    offsets_of,
    sizes_of,
    spans,
    with_empty_runs,
)
from adaptive_quantiles.errors import SketchFormatError
from adaptive_quantiles.format import body, header
from adaptive_quantiles.items import OBJECT, batches
from adaptive_quantiles.options import NO_SHRINKING, Options, ShrinkTarget, refuse_objects
from adaptive_quantiles.tables import arrow
from adaptive_quantiles.tables.column import SketchColumn
from adaptive_quantiles.tables.layer import WORDS_PER_TASK, SketchLayer
from adaptive_quantiles.tables.ragged import RaggedArray
from adaptive_quantiles.tables.threads import ParallelMap

_BYTES_PER_SLICE = 1 << 20  # kept small, because decoded sketches are far larger than stored ones
_BYTES_TYPES = (bytes, bytearray, memoryview)


def holds_sketches(column: Any) -> bool:
    """Return whether a column holds bytes. For Python objects, the first non-null value decides."""
    if arrow.is_arrow(column):
        return arrow.is_binary(getattr(column.type, "value_type", column.type)) and (
            not pa.types.is_nested(column.type)
        )
    if getattr(column, "dtype", object) != object:  # noqa: E721
        return False
    return isinstance(
        next((cell for cell in column if not batches.is_missing(cell)), None), _BYTES_TYPES
    )


def as_binary(column: Any) -> pa.Array:
    """Convert stored sketches to one Arrow binary array. Raise an error if they are not bytes."""
    if not arrow.is_arrow(column):
        blobs = [
            None if type(cell) is not bytes and batches.is_missing(cell) else cell
            for cell in column
        ]
        for kind in set(map(type, blobs)) - {*_BYTES_TYPES, type(None)}:
            if not issubclass(kind, _BYTES_TYPES):
                raise SketchFormatError(f"not a sketch: expected bytes, found {kind.__name__}")
        return pa.array(blobs, pa.large_binary())
    blobs = arrow.contiguous(arrow.decoded(column))
    if arrow.is_binary(blobs.type):
        return blobs
    if blobs.null_count == len(blobs) and not arrow.is_text(blobs.type):
        return pa.nulls(len(blobs), pa.large_binary())
    raise TypeError(
        f"stored sketches are bytes, not {blobs.type}; build them with sketches(), "
        "or query raw values with quantiles()"
    )


def read(column: Any) -> SketchColumn:
    """Decode stored sketches, with a group for each row. A null gives an empty group."""
    blobs = as_binary(column)
    data, offsets = arrow.bytes_and_offsets(blobs)
    rows = np.flatnonzero(arrow.valid_mask(blobs))
    starts, stops = offsets[rows].astype(np.int64), offsets[rows + 1].astype(np.int64)
    layers = []
    while len(rows):  # each pass reads the sketches that have the options of the first one left
        options = _options_of_first(data, starts, stops)
        if options.item_type == OBJECT:
            decoded_rows = _skip_empty_object_sketches(data, starts, stops)
        else:
            decoded_rows, *fields = flat.decode(options, data, starts, stops)
            placed = (_place_in_rows(rows[decoded_rows], runs, len(blobs)) for runs in fields)
            layers.append(SketchLayer(options, *placed))
        if len(decoded_rows) == len(rows):
            break
        rows, starts, stops = (np.delete(array, decoded_rows) for array in (rows, starts, stops))
    return SketchColumn.of(layers) if layers else SketchColumn.empty(len(blobs), Options.of())


def _options_of_first(data: Bytes, starts: Ints, stops: Ints) -> Options:
    """Return the first sketch's options, with the seed of the first single-level sketch.

    Only a single-level sketch stores its original seed. Those that have the returned seed are
    decoded as buffered values, which is faster, and usually they all have the same one.
    """
    _, first, _ = header.check_frame(data[starts[0] : stops[0]].data)
    if first.levels > 1:
        levels = data.take(starts + header.LEVELS_AT, mode="clip")
        start = starts[(levels == 1).argmax()]
        seed = data[start + header.COINS_AT : start + header.COINS_END].tobytes()
        first = first._replace(options=replace(first.options, seed=int.from_bytes(seed, "little")))
    return first.options


def _skip_empty_object_sketches(data: Bytes, starts: Ints, stops: Ints) -> Ints:
    """Return the rows that hold sketches of the first row's type, which is text or bytes.

    Tables do not support those types, so this raises TypeError unless all such sketches are empty.
    """
    kinds = data.take(starts + header.ITEM_TYPE_AT, mode="clip")
    rows = np.flatnonzero(kinds == kinds[0])
    for start, stop in zip(starts[rows].tolist(), stops[rows].tolist(), strict=True):
        state = body.decode(data[start:stop].data)
        if state.n:
            refuse_objects(state.options)
    return rows


def _place_in_rows(rows: Ints, runs: Runs, groups: int) -> RaggedArray:
    """Make a ragged array of `groups` runs: the given runs at `rows`, and empty ones elsewhere."""
    return RaggedArray.from_offsets(
        runs[0], runs[1] if len(rows) == groups else with_empty_runs(rows, runs[1], groups)
    )


def slices_of(blobs: pa.Array, extra_bytes_per_row: int = 0) -> list[tuple[int, int]]:
    """Cut a column into spans of rows (first, stop) that each take little memory to decode."""
    offsets = arrow.bytes_and_offsets(blobs)[1].astype(np.int64)
    extra = extra_bytes_per_row * np.arange(len(offsets))
    return list(spans(offsets - offsets[0] + extra, _BYTES_PER_SLICE))


def merge(
    column: Any,
    codes: Array,
    groups: int,
    target: ShrinkTarget = NO_SHRINKING,
    parallel_map: ParallelMap = map,
) -> SketchColumn:
    """Merge each stored sketch into the group that its code gives. A code of -1 drops the sketch.

    The sketches are decoded in slices to bound memory, and shrunk to `target` before they merge.
    """
    blobs = as_binary(column)
    rows, _ = kernels.scatter(np.arange(len(blobs)), codes, groups)
    if not len(rows):
        return SketchColumn.empty(groups, Options.of())
    lengths = sizes_of(arrow.bytes_and_offsets(blobs)[1])[rows]

    def merge_slice(span: tuple[int, int]) -> tuple[SketchColumn, Array]:
        slice_rows = rows[slice(*span)]
        slice_codes = codes[slice_rows]
        is_new = np.diff(slice_codes, prepend=-1) > 0
        decoded = read(_take_rows(blobs, slice_rows)).shrunk(target)
        return SketchColumn.merge([decoded], is_new.cumsum() - 1, int(is_new.sum())), slice_codes[
            is_new
        ]

    slices = parallel_map(merge_slice, spans(offsets_of(lengths), _BYTES_PER_SLICE))
    parts, part_codes = zip(*slices, strict=True)
    return SketchColumn.merge(parts, np.concatenate(part_codes), groups, parallel_map)


def _take_rows(blobs: pa.Array, rows: Array) -> pa.Array:
    """Select rows, without a copy if they are consecutive, as in a table sorted by its keys."""
    return blobs[rows[0] : rows[-1] + 1] if (np.diff(rows) == 1).all() else blobs.take(rows)


def write(column: SketchColumn) -> pa.Array:
    """Encode each group's sketch into a large binary array. A group with no values gives a null."""
    parts = [_encode(column.slice(*span)) for span in spans(column.work_offsets(), WORDS_PER_TASK)]
    return arrow.contiguous(pa.chunked_array(parts, pa.large_binary()))


def _encode(column: SketchColumn) -> pa.Array:
    encoded = [flat.encode(layer.for_kernels()) for layer in column.layers]
    blobs = [arrow.binary_of(data, ends, sizes_of(ends) > 0) for data, ends in encoded]
    return blobs[0] if len(blobs) == 1 else pc.coalesce(*blobs)
