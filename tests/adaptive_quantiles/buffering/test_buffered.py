"""Buffered updates and merges, and the queries of one number at a time."""

import tracemalloc

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adaptive_quantiles import ReqSketch
from adaptive_quantiles.algorithm.sums import block_sum
from adaptive_quantiles.buffering import flushed
from adaptive_quantiles.percentiles import as_fractions, position, positions


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("size", [7, 1000, 9000])
def test_the_kind_of_container_does_not_change_the_sketch(size, weighted):
    values = np.random.default_rng(0).normal(size=(max(3, 20_000 // size), size)).astype(np.float32)
    values[:, 0], values[:, 1] = np.nan, -0.0
    weights, blobs = np.arange(size) % 5, set()
    for convert in (np.array, np.float64, np.ndarray.tolist, pa.array, lambda row: iter(row)):
        sketch = ReqSketch(k=8, tail="low")
        for row in values:
            sketch.update(convert(row), weights if weighted else None)
        blobs.add(sketch.to_bytes())
        assert sketch.n == len(values) * (weights.sum() if weighted else size - 1)
    assert len(blobs) == 1


def test_a_buffered_array_may_be_reused_by_its_caller():
    sketch, values, weights = ReqSketch(dtype="float64"), np.ones(5), np.ones(5, np.int64)
    for number in range(1, 4):
        values[:], weights[:] = number, number
        sketch.update(values).update(values, weights)
    assert sketch.rank([1, 2, 3]).tolist() == [10, 25, 45]


def test_a_buffered_merge_takes_the_other_sketch_as_it_was():
    other = ReqSketch().update([1.0, 2.0])
    merged = ReqSketch(dtype="float64").merge(other)
    other.update(9.0)
    assert (merged.n, merged.max) == (2, 2)


def test_the_call_that_overflows_the_count_fails_and_not_a_later_read():
    sketch = ReqSketch(dtype="float64")
    for _ in range(3):
        sketch.update(np.ones(1), np.array([2**61]))
    half = ReqSketch().update(1, 2**62)
    for overflow in (
        lambda: sketch.update(np.ones(2), np.full(2, 2**60)),
        lambda: sketch.merge(half),
    ):
        with pytest.raises(OverflowError):
            overflow()
    with pytest.raises(ValueError, match="weights must be whole"):
        sketch.update(np.ones(2), np.array([1, -1]))
    assert sketch.n == 3 * 2**61


@pytest.mark.parametrize(
    "call",
    [
        lambda sketch: sketch.update(np.arange(8000.0)),
        lambda sketch: sketch.update(np.arange(3 * 2.0**20)),
        lambda sketch: sketch.update(np.arange(99_000.0), 3),
        lambda sketch: sketch.merge(*[ReqSketch(k=8).update(range(9000))] * 200),
        lambda sketch: sketch.quantile(0.5),
    ],
)
def test_ctrl_c_at_any_step_of_a_call_changes_nothing(monkeypatch, call):
    def with_full_buffers():
        sketch = ReqSketch(k=8).update(range(9000)).update(np.ones(500)).update(2.5)
        return sketch.update([1, 2], 3).merge(ReqSketch(k=8).update([4]))

    expected, combined = with_full_buffers().to_bytes(), flushed.combined
    for step in range(2):
        sketch, steps = with_full_buffers(), iter(range(step))

        def interrupted(own, *arguments, sketch=sketch, steps=steps, **named):
            if own.n and next(steps, None) is None:
                raise KeyboardInterrupt
            return combined(own, *arguments, **named)

        with monkeypatch.context() as patch:
            patch.setattr(flushed, "combined", interrupted)
            with pytest.raises(KeyboardInterrupt):
                call(sketch)
        assert sketch.to_bytes() == expected


def test_no_buffer_grows_without_bound():
    sketch, one, small = ReqSketch(k=8, dtype="float64"), np.ones(1), ReqSketch(k=8).update(1)

    def fill(target, rounds):
        for _ in range(rounds):
            target.update(one).update(one, np.ones(1, np.int64)).update(one[:0], one[:0])
            target.merge(small)

    fill(ReqSketch(k=8, dtype="float64"), 3000)  # the first calls import a part of NumPy
    tracemalloc.start()
    fill(sketch, 20_000)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert sketch.n == 60_000
    assert peak < 2**20


@pytest.mark.parametrize("dtype", ["float64", "int64", "timedelta64[ms]"])
@pytest.mark.parametrize("tail", ["high", "low", "both"])
@pytest.mark.parametrize("n", [1, 20, 5000])
def test_one_number_gets_the_answer_that_it_gets_in_an_array(n, tail, dtype):
    values = np.random.default_rng(0).integers(-99, 99, n)
    sketch = ReqSketch(k=4, tail=tail, dtype=dtype).update(values.astype(dtype))
    for q in (0, 1, 1e-9, *np.linspace(0, 1, 201), *np.linspace(0, 1, 41).tolist()):
        assert sketch.quantile(q) == sketch.quantile([q])[0]
        assert type(sketch.quantile(q)) is type(sketch.quantile(np.array(q)))
    points = [*range(-100, 100), 0.5, -0.0, np.float64(3), np.inf, 2**70 + 1, -(10**400)]
    for inclusive in (True, False) if "time" not in dtype else ():
        assert [sketch.rank(x, inclusive) for x in points] == [
            sketch.rank([x], inclusive)[0] for x in points
        ]


@settings(max_examples=500)
@given(st.integers(1, 1000) | st.integers(1, 2**63 - 1), st.floats(0, 1), st.floats(-3e-13, 3e-13))
def test_one_q_is_read_as_it_is_in_a_list(count, drawn, nudge):
    near_a_step = min(round(drawn * count) / count * (1 + nudge), 1.0)
    for q in (drawn, near_a_step):
        assert position(q, count) == positions(as_fractions([q]), np.array([count])).item()


@pytest.mark.parametrize("n", [1, 63, 64, 65, 70_000])
def test_a_block_is_summed_in_the_order_that_the_format_specifies(n):
    rng = np.random.default_rng(n)
    items, weights = rng.standard_cauchy(n), rng.integers(1, 2**60, n)
    for given_weights, terms in ((None, items), (weights, items * weights)):
        lanes, total = [0.0] * 64, 0.0
        for index, term in enumerate(terms.tolist()):
            lanes[index % 64] += term
        for lane in lanes:
            total += lane
        assert block_sum(items, given_weights) == total
