"""Merge many sketches along a tree, and bound the size of the result.

A *merge tree* is the order in which sketches are merged: its leaves are the input sketches, and
each other node merges its children. The error guarantee is the same for every tree, but a taller
tree can give a larger sketch.

Examples
--------
>>> from adaptive_quantiles import ReqSketch
>>> from adaptive_quantiles.trees import merge_tree
>>> hours = [ReqSketch().update(range(100 * hour, 100 * (hour + 1))) for hour in range(24)]
>>> day, height = merge_tree(hours)
>>> day.n, height
(2400, 5)
"""

import copy
import math
import random
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, pairwise
from typing import Literal, NamedTuple

from adaptive_quantiles.buffering import flushed
from adaptive_quantiles.compactor import initial_capacity
from adaptive_quantiles.options import Options, is_integer
from adaptive_quantiles.sketch import ReqSketch

__all__ = ["MergedTree", "merge_tree", "space_bound"]

_SKEW = 0.9  # the fraction of a skewed node's leaves that lie under its first child
_LEAVES_AT_A_TIME = 16  # stored sketches decode faster together


class MergedTree(NamedTuple):
    """The result of `merge_tree`, as a named tuple.

    Attributes
    ----------
    sketch : ReqSketch
        The merged sketch.
    height : int
        The number of merges on the longest path from a leaf to the root. `space_bound` takes
        it.

    Examples
    --------
    >>> from adaptive_quantiles import ReqSketch
    >>> from adaptive_quantiles.trees import merge_tree
    >>> sketch, height = merge_tree([ReqSketch().update(1), ReqSketch().update(2)])
    >>> sketch.n, height
    (2, 1)
    """

    sketch: ReqSketch
    height: int


def merge_tree(
    sketches: Iterable[ReqSketch | bytes],
    shape: Literal["balanced", "chain", "random", "skewed"] = "balanced",
    *,
    fan_in: int = 2,
    seed: int = 0,
) -> MergedTree:
    """Merge many sketches into a new one, along a tree of the given shape.

    The result has the same error guarantee as one sketch of all the values, whatever the shape. The
    inputs keep their contents.

    Parameters
    ----------
    sketches : iterable of ReqSketch or bytes
        At least one sketch or stored sketch. All must have the same `k`, `tail`, `digits` and
        item type.
    shape : {"balanced", "chain", "random", "skewed"}, default "balanced"
        A "balanced" tree has the lowest height. A "chain" merges each input into the result so
        far. Both read their inputs as they go, so few are in memory at once. The other two load
        all inputs, and are for experiments: "random" merges randomly chosen nodes, and "skewed"
        puts nine tenths of a node's leaves under its first child.
    fan_in : int, default 2
        The most sketches to merge in one step, from 2. A larger one gives a lower tree.
    seed : int, default 0
        Seeds the choices of the "random" shape.

    Returns
    -------
    MergedTree
        The merged sketch, and the height of the tree.

    Raises
    ------
    ValueError
        If there are no sketches, if their options do not match, or if `shape` or `fan_in` is
        invalid.
    SketchFormatError
        If an input is neither a `ReqSketch` nor a valid stored sketch.
    OverflowError
        If the count would exceed 2**63 - 1.

    See Also
    --------
    space_bound : The most items that the result can retain.
    adaptive_quantiles.ReqSketch.merge : Merge into an existing sketch.

    Examples
    --------
    >>> from adaptive_quantiles import ReqSketch
    >>> from adaptive_quantiles.trees import merge_tree
    >>> hourly = [ReqSketch().update(range(60 * h, 60 * h + 60)).to_bytes() for h in range(24)]
    >>> day, height = merge_tree(hourly, fan_in=8)
    >>> day.n, day.max, height
    (1440, 1439.0, 2)
    """
    if not is_integer(fan_in) or fan_in < 2:
        raise ValueError(f"fan_in must be a whole number from 2, not {fan_in!r:.60}")
    if shape not in ("balanced", "chain", "random", "skewed"):
        raise ValueError(f"shape must be balanced, chain, random or skewed, not {shape!r:.60}")
    leaves = _leaves(sketches)
    first = next(leaves, None)
    if first is None:
        raise ValueError("there are no sketches to merge")
    if shape == "balanced":
        return _balanced(chain([first], leaves), fan_in)
    if shape == "chain":
        return _chain(first, leaves, fan_in)
    if shape == "random":
        return _random([first, *leaves], fan_in, random.Random(seed))
    return _skewed([first, *leaves], fan_in)


def space_bound(n: int, height: int | None = None, *, k: int = 256, leaf_batches: int = 1) -> int:
    """Return the most items that a sketch of `n` unweighted values can retain.

    This is a worst case that holds for any data and any seed. A sketch with `tail="both"` retains
    up to twice as many. For a sketch that has been shrunk, leave `height` out.

    Parameters
    ----------
    n : int
        The number of values.
    height : int, optional
        The height of the sketch's merge tree, which is 0 if it was never merged. Without it,
        the bound holds for any history of updates and merges.
    k : int, default 256
        The sketch's `k`.
    leaf_batches : int, default 1
        The most `update` calls that built any one leaf of the tree. A call counts once for
        every 262,144 values, rounded up. It matters only with `height`.

    Returns
    -------
    int
        An upper bound on `ReqSketch.retained`.

    Raises
    ------
    ValueError
        If `n`, `height` or `leaf_batches` is negative or not an integer, or if `k` is invalid.

    See Also
    --------
    merge_tree : Merge sketches, and get the height of their tree.

    Examples
    --------
    >>> from adaptive_quantiles.trees import space_bound
    >>> space_bound(1000)
    1000
    >>> space_bound(10**9, height=10)
    79431
    """
    for name, value in (("n", n), ("height", height or 0), ("leaf_batches", leaf_batches)):
        if not is_integer(value) or value < 0:
            raise ValueError(f"{name} must be a whole number from 0, not {value!r:.60}")
    k = Options.of(k=k).k
    path_compactions = math.inf if height is None else height + leaf_batches
    bound, arrivals = 0, int(n)
    while arrivals >= initial_capacity(k):
        # Each compaction promotes at least one item, and at most half of the arrivals are promoted.
        capacity = _largest_capacity(k, min(path_compactions, arrivals // 2))
        bound += min(arrivals, capacity - 1)
        arrivals //= 2
    return min(int(n), bound + arrivals)


def _largest_capacity(k: int, compactions: float) -> int:
    capacity, section = initial_capacity(k), k
    # A level cannot double before 2**(C / 4K) / √2 compactions on one path.
    while section > 1 and compactions >= 2 ** (capacity / (4 * section)) / math.sqrt(2):
        capacity, section = 2 * capacity, section // 2
    return capacity


def _leaves(sketches: Iterable[ReqSketch | bytes]) -> Iterator[MergedTree]:
    remaining = iter(sketches)
    while batch := list(islice(remaining, _LEAVES_AT_A_TIME)):
        stored = [given for given in batch if not isinstance(given, ReqSketch)]
        restored = map(ReqSketch._of, flushed.decode_many(stored))
        for given in batch:
            yield MergedTree(
                copy.copy(given) if isinstance(given, ReqSketch) else next(restored), 0
            )


def _join(children: Sequence[MergedTree]) -> MergedTree:
    if len(children) == 1:
        return children[0]
    merged = ReqSketch.merge(*(child.sketch for child in children))
    # Flush, or this merge would be applied with the next one, which changes the tree.
    merged._flushed()
    return MergedTree(merged, 1 + max(child.height for child in children))


def _balanced(leaves: Iterator[MergedTree], fan_in: int) -> MergedTree:
    unmerged: list[list[MergedTree]] = [[]]  # the nodes that have no parent yet, by height
    for leaf in leaves:
        unmerged[0].append(leaf)
        for height, nodes in enumerate(unmerged):
            if len(nodes) < fan_in:
                break
            if height + 1 == len(unmerged):
                unmerged.append([])
            unmerged[height + 1].append(_join(nodes))
            nodes.clear()
    carried: list[MergedTree] = []
    for nodes in unmerged:
        if nodes:
            carried = [_join(nodes + carried)]
    return carried[0]


def _chain(root: MergedTree, leaves: Iterator[MergedTree], fan_in: int) -> MergedTree:
    while links := list(islice(leaves, fan_in - 1)):
        root = _join([root, *links])
    return root


def _random(nodes: list[MergedTree], fan_in: int, rng: random.Random) -> MergedTree:
    while len(nodes) > 1:
        chosen = [nodes.pop(rng.randrange(len(nodes))) for _ in range(min(fan_in, len(nodes)))]
        nodes.append(_join(chosen))
    return nodes[0]


def _skewed(leaves: list[MergedTree], fan_in: int) -> MergedTree:
    if len(leaves) <= fan_in:
        return _join(leaves)
    other_leaves = max(fan_in - 1, round(len(leaves) * (1 - _SKEW)))
    cuts = [
        0,
        *(
            len(leaves) - other_leaves + other_leaves * child // (fan_in - 1)
            for child in range(fan_in)
        ),
    ]
    return _join([_skewed(leaves[start:stop], fan_in) for start, stop in pairwise(cuts)])
