"""The extension module refuses wrong arguments, and never reads or writes beyond an array."""

from contextlib import suppress
from functools import partial

import numpy as np
import pytest

from adaptive_quantiles import ReqSketch, kernels
from adaptive_quantiles.flat.layout import flatten
from tests.support.kernels import in_cpp

pytestmark = in_cpp

REFUSALS = (IndexError, TypeError, ValueError, OverflowError, BufferError, RuntimeError)
# k, both tails, the seed, floats, no digits, and MAX_SORTED_ITEMS
OPTIONS = (4, 2, 0, 1, 0, 1 << 18)


def ints(*numbers):
    return np.array(numbers, np.int64)


def blank(size, dtype=np.int64):
    return np.zeros(size, dtype)


def calls():
    """Return valid arguments for each binding, including the arrays for its results."""
    sketch = ReqSketch(k=4, tail="both").update(np.random.default_rng(0).random(500))
    blob, words = sketch.to_bytes(), flatten(sketch._state())
    items, offsets, weights, front = np.arange(6.0), ints(0, 2, 6), np.ones(6, np.int64), blob[:16]
    text, codes = np.frombuffer(b"abcdef", np.uint8), np.array([0, 1, 0, 1, -1, 0], np.int32)
    groups = [OPTIONS, words, ints(0, 0, len(words)), items, offsets, weights]
    stack, short = [OPTIONS, words, ints(0, len(words)), True], offsets.astype(np.int32)
    return {
        "select_runs": [items, offsets, ints(0, 1, 1, 3), weights, True, blank(4)],
        "factorize_words": [weights, blank(6, np.int32), blank(6)],
        "factorize_texts": [text, short, blank(2, np.int32), blank(2)],
        "factorize_long_texts": [text, offsets, blank(2, np.int32), blank(2)],
        "shard_words": [weights, blank(6, np.uint8)],
        "shard_texts": [text, short, blank(2, np.uint8)],
        "shard_long_texts": [text, offsets, blank(2, np.uint8)],
        "order_words": [ints(3, 1, 2), blank(3)],
        "take_byte_ranges": [[text, text], ints(1, 8), ints(5, 4), blank(9, np.uint8)],
        "order_texts": [text, offsets, blank(2)],
        "scatter": [items, codes, blank(6), blank(3)],
        "gather": [[(items, offsets)], codes[:2], blank(3), partial(np.empty, dtype=float)],
        "take_ranges": [[items, items], ints(1, 8), ints(5, 4), blank(9)],
        "round_to_digits": [items, 3, True, blank(6)],
        "grid_indices": [items, 3, True, blank(6)],
        "grid_values": [weights, 3, False, blank(6)],
        "checksum": [text],
        "checksums": [text, ints(0, 2), ints(2, 6), blank(2, np.uint32)],
        "combine": [*groups, blank(3)],
        "encode": [*groups, front, blank(3)],
        "combine_one": [OPTIONS, [words, words], items, weights],
        "shrink": [*stack[:3], (2, 2, 0, 1, 3, 1 << 18), blank(2)],
        "decode": [OPTIONS, front, blob, ints(0), ints(len(blob)), blank(2), blank(2), blank(2)],
        "decode_body": [OPTIONS, blob[6], blob, 16],
        "items_at": [*stack, ints(1, 250, 500), blank(3)],
        "ranks": [*stack, np.ones(3), np.ones(3, bool), 0, blank(3)],
        "frontiers": [*stack, blank(1), blank(1, bool)],
    }


def test_every_binding_is_listed_here():
    bound = {name for name in dir(kernels.active.native) if not name.startswith("_")}
    assert bound - {"force_sort", "interface"} == set(calls())


def wrong_kinds(array):
    """Return variants of the array that C++ cannot read through a plain pointer."""
    yield "text"
    yield array.astype(np.int16)
    if len(array) > 1:
        yield array.repeat(2)[::2]
    if array.itemsize > 1:
        yield np.frombuffer(bytearray(array.nbytes + 1), array.dtype, len(array), 1)


@pytest.mark.parametrize("name", calls())
def test_an_array_of_the_wrong_kind_is_refused(name):
    call, given = getattr(kernels.active.native, name), calls()[name]
    call(*given)
    for argument, argument in enumerate(given):
        for wrong in wrong_kinds(argument) if isinstance(argument, np.ndarray) else ():
            with pytest.raises(REFUSALS):
                call(*given[:argument], wrong, *given[argument + 1 :])


@pytest.mark.parametrize(
    ("name", "argument", "wrong", "message"),
    [
        ("select_runs", 1, ints(0, 2, 7), "offset is out of range"),
        ("select_runs", 1, ints(0, 4, 2), "offset is out of range"),
        ("select_runs", 2, ints(1, 1, 0, 3), "must ascend"),
        ("select_runs", 2, ints(0, 1, 2, 3), "must ascend"),
        ("select_runs", 3, blank(6), "must be positive"),
        ("select_runs", 3, np.ones(5, np.int64), "a weight for each item"),
        ("select_runs", 5, blank(3), "another size"),
        ("select_runs", 5, np.frombuffer(bytes(32), np.int64), "read-only"),
        ("scatter", 3, blank(2), "names no group"),
        ("take_ranges", 1, ints(2, 8), "out of range"),
        ("take_ranges", 1, ints(1, 12), "out of range"),
        ("round_to_digits", 1, 16, "from 1 to 15"),
        ("checksums", 2, ints(2, 7), "out of range"),
        ("combine", 0, (3, 2, 0, 1, 0, 9), "option is out of range"),
        ("combine", 0, (4, 0, 0, 1, 0, 9), "does not match"),
        ("combine", 2, ints(0, 0, 50), "does not match"),
        ("combine", 5, np.full(6, 2**62), r"2\*\*63 - 1"),
        ("combine", 6, blank(2), "differ in size"),
        ("encode", 6, b"short", "header is too short"),
        ("decode", 4, ints(10**6), "out of range"),
        ("decode", 5, blank(1), "differ in size"),
        ("decode_body", 1, 64, "1 to 63 levels"),
        ("decode_body", 3, 10**6, "out of range"),
        ("items_at", 4, ints(0, 1, 2), "rank is out of range"),
        ("items_at", 4, ints(1, 2, 501), "rank is out of range"),
        ("items_at", 0, (4, 0, 0, 1, 0, 9), "only both tails"),
        ("ranks", 5, np.ones(2, bool), "differ in size"),
        ("ranks", 4, np.ones(2), "differ in size"),
        ("ranks", 6, 2, "a side is"),
        ("ranks", 7, blank(2), "differ in size"),
        ("frontiers", 4, blank(2), "differ in size"),
    ],
)
def test_a_wrong_value_is_refused_with_the_cause(name, argument, wrong, message):
    given = calls()[name]
    given[argument] = wrong
    with pytest.raises(REFUSALS, match=message):
        getattr(kernels.active.native, name)(*given)


@pytest.mark.parametrize("name", calls())
def test_damaged_arrays_are_refused_or_harmless(name):
    """Under the sanitizers, this finds any access that a check lets through."""
    call, rng, refused = getattr(kernels.active.native, name), np.random.default_rng(0), 0
    given = calls()[name]
    places = [at for at, one in enumerate(given) if isinstance(one, np.ndarray | bytes)]
    numbers = [0, 1, 2, -1, 63, 64, 2**31, 2**62, 2**63 - 1, -(2**63), 0x7FF8 << 48]
    for _ in range(600):
        argument = rng.choice(places)
        is_bytes = isinstance(given[argument], bytes)
        array = (
            np.frombuffer(given[argument], np.uint8).copy() if is_bytes else given[argument].copy()
        )
        if rng.random() < 0.2:
            array = np.resize(array, rng.integers(0, len(array) + 2))
        else:
            cells, at = array.view(f"i{array.itemsize}"), rng.integers(min(len(array), 24))
            cells[at if rng.random() < 0.5 else rng.integers(len(array))] = ints(
                rng.choice(numbers)
            ).astype(cells.dtype)[0]
        refused += 1
        with suppress(*REFUSALS):
            call(*given[:argument], array.tobytes() if is_bytes else array, *given[argument + 1 :])
            refused -= 1
    assert refused or name == "checksum"
