"""The kernels over whole sketches, in Python. The C++ ones must give the same results."""

from collections.abc import Iterator

import numpy as np

from adaptive_quantiles.algorithm import insertion, rounding, shrinking
from adaptive_quantiles.arrays import (
    Array,
    Bytes,
    Ints,
    Mask,
    Runs,
    offsets_of,
    sizes_of,
    with_empty_runs,
)
from adaptive_quantiles.compactor import initial_capacity
from adaptive_quantiles.flat.layout import (
    Decoded,
    Groups,
    end_to_end,
    flatten,
    unflatten,
    unflatten_all,
)
from adaptive_quantiles.format import body, columns, header
from adaptive_quantiles.items.query_values import QueryValues
from adaptive_quantiles.kernels.reference.sorting import sort_runs
from adaptive_quantiles.options import Options, ShrinkTarget
from adaptive_quantiles.queries.stacks import SortedStack, StackQueries
from adaptive_quantiles.state import SketchState


def combine(groups: Groups) -> Runs:
    rows = np.flatnonzero(_has_items(groups))
    words, offsets = end_to_end(list(map(flatten, _combined(groups, rows))))
    return words, with_empty_runs(rows, offsets, len(groups.values[1]) - 1)


def sums(groups: Groups) -> Array:
    is_single_level, (items, offsets) = _single_levels(groups)
    # Unlike NumPy's sums, `bincount` adds from first to last, as `running_sum` does.
    rows_of_items = np.flatnonzero(is_single_level).repeat(sizes_of(offsets))
    totals = np.bincount(rows_of_items, items, len(is_single_level)).astype(np.float64)
    rows = np.flatnonzero(_has_items(groups) & ~is_single_level)
    totals[rows] = [state.total for state in _combined(groups, rows)]
    return totals


def shrink(states: Runs, options: Options, target: Options) -> Runs:
    (words, offsets), shrink_target = states, ShrinkTarget(target.k, target.digits)
    rows = np.flatnonzero(sizes_of(offsets))
    shrunk = (
        shrinking.shrunk(unflatten(words[start:], options), shrink_target)
        for start in offsets[rows].tolist()
    )
    words, ends = end_to_end(list(map(flatten, shrunk)))
    return words, with_empty_runs(rows, ends, len(offsets) - 1)


def encode(groups: Groups) -> tuple[Bytes, Ints]:
    is_single_level, runs = _single_levels(groups)
    blobs = np.full(len(is_single_level), b"", object)
    if is_single_level.any():
        small = columns.encode_single_level(groups.options, *runs)
        blobs[is_single_level] = np.fromiter(small, object, len(small))
    rows = np.flatnonzero(_has_items(groups) & ~is_single_level)
    blobs[rows] = np.fromiter(map(body.encode, _combined(groups, rows)), object, len(rows))
    lengths = np.fromiter(map(len, blobs), np.int64, len(blobs))
    return np.frombuffer(b"".join(blobs), np.uint8), offsets_of(lengths)


def decode(options: Options, data: Bytes, starts: Ints, stops: Ints) -> Decoded:
    header_bytes = header.write_header(header.Header(options, 1))
    rows = columns.differ_only_in_state(header_bytes, data, starts, stops)
    starts, stops = starts[rows], stops[rows]
    single_level, (items, item_offsets) = columns.decode_single_level(options, data, starts, stops)
    others = np.delete(np.arange(len(rows)), single_level)
    ranges = zip(starts[others].tolist(), stops[others].tolist(), strict=True)
    states = body.decode_many(header.split_frame(data[start:stop].data) for start, stop in ranges)
    nothing = np.empty(0, np.int64)
    words, offsets = end_to_end([flatten(state) if state.n else nothing for state in states])
    return Decoded(
        rows,
        (words, with_empty_runs(others, offsets, len(rows))),
        (items, with_empty_runs(single_level, item_offsets, len(rows))),
    )


def stacks(states: Runs, options: Options) -> list[StackQueries]:
    words, offsets = states
    each = [unflatten(words[start:], options).stacks for start in offsets[:-1].tolist()]
    return [_Column(list(map(SortedStack, own))) for own in zip(*each, strict=True)]


class _Column:
    """`StackQueries` for a column of stacks, which queries each stack in turn."""

    def __init__(self, stacks: list[SortedStack]) -> None:
        self._stacks, self.is_low_tail = stacks, stacks[0].is_low_tail
        self.n = np.array([stack.n for stack in stacks], np.int64)

    def items_at(self, ranks: Ints) -> Array:
        pairs = zip(self._stacks, ranks.T, strict=True)
        return np.array([stack.items_at(own) for stack, own in pairs]).T

    def ranks(self, query: QueryValues, inclusive: bool, side: rounding.Side | None = None) -> Ints:
        is_shared = query.items.shape[-1] == 1
        own = [
            stack.ranks(query if is_shared else query.take(np.s_[..., i : i + 1]), inclusive, side)
            for i, stack in enumerate(self._stacks)
        ]
        return np.concatenate(own, axis=-1)

    def frontiers(self) -> tuple[Array, Array]:
        items, exist = zip(*(stack.frontiers() for stack in self._stacks), strict=True)
        return np.concatenate(items), np.concatenate(exist)


def _has_items(groups: Groups) -> Mask:
    return sizes_of(groups.states[1]) + sizes_of(groups.values[1]) > 0


def _single_levels(groups: Groups) -> tuple[Mask, Runs]:
    """Find the groups of only a few unweighted values, which NumPy can process all at once.

    Returns a mask of those groups, and a run of sorted and rounded items for each of them.
    """
    options, (items, offsets) = groups.options, groups.values
    sizes, has_state = sizes_of(offsets), sizes_of(groups.states[1]) > 0
    is_single_level = (sizes > 0) & (sizes < initial_capacity(options.k)) & ~has_state
    is_single_level &= groups.weights is None
    ends = offsets_of(sizes[is_single_level])
    ordered = sort_runs(items[offsets[0] : offsets[-1]][is_single_level.repeat(sizes)], ends)
    return is_single_level, (rounding.rounded(ordered, options), ends)


def _combined(groups: Groups, rows: Ints) -> Iterator[SketchState]:
    options, (words, word_offsets), (items, offsets), weights = groups
    for row in rows.tolist():
        given = words[word_offsets[row] : word_offsets[row + 1]]
        state, *others = list(unflatten_all(given, options)) or [SketchState.single_level(options)]
        state.merge(others)
        own = slice(offsets[row], offsets[row + 1])
        insertion.insert(state, items[own], None if weights is None else weights[own])
        yield state
