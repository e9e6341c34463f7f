"""Wrappers around the C++ kernels over arrays. See `kernels` for what each one does.

NumPy allocates the results, because it asks the system for huge pages, which is faster.
"""

from collections.abc import Sequence
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from adaptive_quantiles.arrays import Array, Bytes, Codes, Ints, Runs

_INTERFACE = 4  # must equal kInterface in cpp/bindings/module.cpp; raise both if a binding changes
_MIN_COMPILED_ORDER = 2048  # NumPy orders fewer words sooner

native = import_module("adaptive_quantiles.kernels._native")  # built from cpp/
if getattr(native, "interface", None) != _INTERFACE:
    raise ImportError("_native was built from another version of the sources")

checksum = native.checksum


def select_runs(items: Array, offsets: Ints, sorted_indices: Ints, weights: Ints | None) -> Array:
    chosen = np.empty(sorted_indices.shape, items.dtype)
    given = map(contiguous, (items, offsets, sorted_indices))
    own_weights = None if weights is None else contiguous(weights)
    native.select_runs(*given, own_weights, _are_floats(items), chosen)
    return chosen


def factorize_words(words: Ints) -> tuple[Codes, Ints]:
    return _factorized(partial(native.factorize_words, contiguous(words)), len(words))


def factorize_texts(data: Bytes, offsets: Array) -> tuple[Codes, Ints]:
    number = native.factorize_long_texts if offsets.itemsize == 8 else native.factorize_texts
    return _factorized(partial(number, data, contiguous(offsets)), len(offsets) - 1)


def shard_words(words: Ints) -> Bytes:
    shards = np.empty(len(words), np.uint8)
    native.shard_words(contiguous(words), shards)
    return shards


def shard_texts(data: Bytes, offsets: Array) -> Bytes:
    shards = np.empty(len(offsets) - 1, np.uint8)
    shard = native.shard_long_texts if offsets.itemsize == 8 else native.shard_texts
    shard(data, contiguous(offsets), shards)
    return shards


def order_words(words: Ints) -> Ints:
    if len(words) < _MIN_COMPILED_ORDER:
        return words.argsort()
    order = np.empty(len(words), np.int64)
    native.order_words(contiguous(words), order)
    return order


def order_texts(data: Bytes, offsets: Array) -> Ints:
    order = np.empty(len(offsets) - 1, np.int64)
    native.order_texts(data, offsets.astype(np.int64), order)
    return order


def scatter(items: Array, codes: Array, groups: int) -> Runs:
    grouped, offsets = np.empty(len(items), items.dtype), np.empty(groups + 1, np.int64)
    native.scatter(contiguous(items), _codes(codes), grouped, offsets)
    return grouped[: offsets[-1]], offsets


def gather(parts: Sequence[Runs], codes: Array, groups: int) -> Runs:
    given = [(contiguous(items), contiguous(offsets)) for items, offsets in parts]
    offsets, allocate = np.empty(groups + 1, np.int64), partial(np.empty, dtype=parts[0][0].dtype)
    return native.gather(given, _codes(codes), offsets, allocate), offsets


def take_ranges(arrays: Sequence[Array], starts: Ints, sizes: Ints) -> Array:
    taken = np.empty(sizes.sum(), arrays[0].dtype)
    take = native.take_byte_ranges if taken.itemsize == 1 else native.take_ranges
    take(list(map(contiguous, arrays)), contiguous(starts), contiguous(sizes), taken)
    return taken


def round_to_digits(items: Array, digits: int) -> Array:
    rounded = np.empty(len(items), items.dtype)
    native.round_to_digits(contiguous(items), digits, _are_floats(items), rounded)
    return rounded


def grid_indices(items: Array, digits: int) -> Ints:
    indices = np.empty(len(items), np.int64)
    native.grid_indices(contiguous(items), digits, _are_floats(items), indices)
    return indices


def grid_values(indices: Ints, digits: int, dtype: np.dtype[Any]) -> Array:
    items = np.empty(len(indices), dtype)
    native.grid_values(contiguous(indices), digits, _are_floats(items), items)
    return items


def checksums(data: Bytes, starts: Ints, stops: Ints) -> Array:
    sums = np.empty(len(starts), np.uint32)
    native.checksums(data, contiguous(starts), contiguous(stops), sums)
    return sums


def contiguous(array: Array) -> Array:
    """Return the array, or a copy if it is not contiguous and aligned as C++ needs."""
    flags = array.flags
    return array if flags.c_contiguous and flags.aligned else array.copy()


def _factorized(number: Any, rows: int) -> tuple[Codes, Ints]:
    codes, first_rows = np.empty(rows, np.int32), np.empty(rows, np.int64)
    return codes, first_rows[: number(codes, first_rows)]


def _are_floats(items: Array) -> bool:
    return items.dtype.kind == "f"


def _codes(codes: Array) -> Codes:
    return contiguous(codes.astype(np.int32, copy=False))
