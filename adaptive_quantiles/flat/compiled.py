"""Wrappers that convert the arguments and results of the C++ kernels over whole sketches."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from adaptive_quantiles.algorithm import insertion, rounding
from adaptive_quantiles.arrays import Array, Bytes, Ints, Runs
from adaptive_quantiles.errors import SketchFormatError
from adaptive_quantiles.flat.layout import N_AT, Decoded, Groups, sums_of
from adaptive_quantiles.format.header import Header, write_header
from adaptive_quantiles.items import FLOAT64
from adaptive_quantiles.items.query_values import QueryValues
from adaptive_quantiles.kernels.compiled import contiguous, native
from adaptive_quantiles.options import Options
from adaptive_quantiles.queries.stacks import StackQueries

_TAILS = {"high": 0, "low": 1, "both": 2}
_UNDECIDED, _FLOATS, _INTEGERS, _TIMES = range(4)


def combine(groups: Groups) -> Runs:
    offsets = np.empty(len(groups.values[1]), np.int64)
    return native.combine(*_arguments(groups), offsets).view(np.int64), offsets


def sums(groups: Groups) -> Array:
    return sums_of(combine(groups))


def shrink(states: Runs, options: Options, target: Options) -> Runs:
    offsets = np.empty(len(states[1]), np.int64)
    words = native.shrink(_options(options), *map(contiguous, states), _options(target), offsets)
    return words.view(np.int64), offsets


def encode(groups: Groups) -> tuple[Bytes, Ints]:
    offsets = np.empty(len(groups.values[1]), np.int64)
    header_bytes = write_header(Header(groups.options, 1))
    return native.encode(*_arguments(groups), header_bytes, offsets), offsets


def decode(options: Options, data: Bytes, starts: Ints, stops: Ints) -> Decoded:
    header_bytes = write_header(Header(options, 1))
    results = [np.empty(len(starts) + 1, np.int64) for _ in range(3)]
    with _as_format_error():
        count, words, items = native.decode(
            _options(options), header_bytes, data, contiguous(starts), contiguous(stops), *results
        )
    rows, word_offsets, item_offsets = results
    return Decoded(
        rows[:count],
        (words.view(np.int64), word_offsets[: count + 1]),
        (items.view(_storage(options)), item_offsets[: count + 1]),
    )


def decode_body(header: Header, blob: bytes, start: int) -> Ints:
    """Decode one sketch to flat form. Its frame has been checked, and its body is at `start`."""
    with _as_format_error():
        words = native.decode_body(_options(header.options), header.levels, blob, start)
    flat: Ints = words.view(np.int64)
    return flat


def combine_one(options: Options, states: Sequence[Ints], items: Array, weights: Any) -> Ints:
    """Run `combine` for one group, whose flat sketches are separate arrays."""
    own_weights = None if weights is None else contiguous(weights)
    words = native.combine_one(_options(options), list(states), contiguous(items), own_weights)
    flat: Ints = words.view(np.int64)
    return flat


def stacks(states: Runs, options: Options) -> list[StackQueries]:
    return [_Column(states, options, mirror) for mirror in range(1 + (options.tail == "both"))]


class _Column:
    """`StackQueries` for one tail of a column of flat sketches."""

    def __init__(self, states: Runs, options: Options, is_mirror: int) -> None:
        words, offsets = map(contiguous, states)
        self._given = _options(options), words, offsets, bool(is_mirror)
        self._storage = _storage(options)
        self.is_low_tail = bool(is_mirror) or options.tail == "low"
        self.n = words[offsets[:-1] + N_AT]

    def items_at(self, ranks: Ints) -> Array:
        items = np.empty(ranks.shape, self._storage)
        native.items_at(*self._given, contiguous(ranks), items)
        return items

    def ranks(self, query: QueryValues, inclusive: bool, side: rounding.Side | None = None) -> Ints:
        # The kernel has a row for each sketch, so its arrays are the transposes of ours.
        points, counts_equals = map(contiguous, (query.items.T, query.counts_equals(inclusive).T))
        ranks = np.empty((len(self.n), *points.shape[1:]), np.int64)
        native.ranks(*self._given, points, counts_equals, side or 0, ranks)
        return ranks.T

    def frontiers(self) -> tuple[Array, Array]:
        items, exist = np.empty(len(self.n), self._storage), np.empty(len(self.n), bool)
        native.frontiers(*self._given, items, exist)
        return items, exist


def _options(options: Options) -> tuple[int, ...]:
    """Convert the options to the tuple that `options_of` in bind_sketches.cpp reads."""
    item_type = options.item_type
    if item_type is None:
        kind = _UNDECIDED
    else:
        kind = _TIMES if item_type.unit else _FLOATS if item_type.kind == "float64" else _INTEGERS
    tail, digits = _TAILS[options.tail], options.digits or 0
    return options.k, tail, options.seed, kind, digits, insertion.MAX_SORTED_ITEMS


def _arguments(groups: Groups) -> tuple[Any, ...]:
    weights = None if groups.weights is None else contiguous(groups.weights)
    return _options(groups.options), *map(contiguous, (*groups.states, *groups.values)), weights


def _storage(options: Options) -> np.dtype[Any]:
    return (options.item_type or FLOAT64).storage


@contextmanager
def _as_format_error() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise SketchFormatError(f"corrupt sketch: {error}") from None
