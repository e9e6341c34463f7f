import copy
import pickle
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adaptive_quantiles import ReqSketch
from adaptive_quantiles.items.batches import BLOCK
from adaptive_quantiles.percentiles import label
from tests.support.guarantee import exact_quantile

TAILS = pytest.mark.parametrize("tail", ["high", "low"])


def estimating(seed=0, **options):
    return ReqSketch(k=8, **options).update(np.random.default_rng(seed).normal(size=5000))


def test_an_empty_sketch_has_no_answers():
    sketch = ReqSketch()
    assert (sketch.n, sketch.retained, sketch.rank(1), sketch.rank_bounds(1)) == (0, 0, 0, (0, 0))
    answers = [sketch.quantile(0.5), sketch.min, sketch.max, sketch.mean, sketch.cdf(1)]
    assert np.isnan([*answers, *sketch.quantile_bounds(0.5)]).all()
    assert sketch.histogram([0, 1, 2]).tolist() == [0, 0]
    assert np.isnat(ReqSketch(dtype="timedelta64[ms]").quantile([0.5, 1])).all()


@TAILS
@given(
    st.lists(st.floats(allow_nan=False) | st.integers(-3, 3), min_size=1, max_size=63),
    st.floats(0, 1),
    st.floats(allow_nan=False) | st.integers(-3, 3),
)
def test_small_inputs_give_exact_answers(tail, values, q, x):
    sketch = ReqSketch(k=8, tail=tail).update(values)
    assert (sketch.n, sketch.min, sketch.max) == (len(values), min(values), max(values))
    assert sketch.quantile(q) == exact_quantile(sorted(values), q)
    assert sketch.quantile_bounds(q) == (sketch.quantile(q),) * 2
    assert sketch.rank(x) == sum(value <= x for value in values)
    assert sketch.rank(x, inclusive=False) == sum(value < x for value in values)
    assert sketch.rank_bounds(x) == (sketch.rank(x),) * 2
    assert sketch.cdf(x) == sketch.rank(x) / len(values)


def test_a_computed_q_means_what_its_writer_meant_and_an_exact_one_itself():
    sketch, tenths = ReqSketch().update(range(1, 1001)), np.linspace(0, 1, 11)
    assert sketch.quantile(np.arange(1, 1001) / 10 / 100).tolist() == list(range(1, 1001))
    assert sketch.quantile(tenths).tolist() == [1, *range(100, 1001, 100)]
    assert list(map(label, tenths)) == [f"p{percent}" for percent in range(0, 101, 10)]
    assert sketch.quantile(sum([0.05] * 20)) == 1000  # which is a little above 1
    assert sketch.quantile([Decimal("0.5000000000000000001"), Fraction(1, 2)]).tolist() == [
        501,
        500,
    ]
    assert ReqSketch().update([1, 2, 3]).quantile(Fraction(2, 3)) == 2


def test_q_means_the_decimal_that_was_typed():
    sketch = ReqSketch().update(range(1, 101))
    assert sketch.quantile([n / 100 for n in range(1, 101)]).tolist() == list(range(1, 101))
    assert sketch.quantile(np.float32(0.07)) == 7
    assert sketch.quantile(np.array([0.07], np.float32)).tolist() == [7]


@TAILS
def test_the_extremes_the_mean_and_the_nearest_4k_items_are_exact(tail):
    values = np.random.default_rng(3).permutation(10_000) + 1.0
    sketch = ReqSketch(k=4, tail=tail)
    for part in np.array_split(values, 333):
        sketch.update(part)
    assert (sketch.n, sketch.min, sketch.max, sketch.mean) == (10_000, 1, 10_000, 5000.5)
    nearest = np.arange(1, 17) + (10_000 - 16 if tail == "high" else 0)
    assert sketch.quantile(nearest / 10_000).tolist() == nearest.tolist()
    assert sketch.rank(nearest).tolist() == nearest.tolist()
    assert sketch.rank([0, 1, 10_000]).tolist() == [0, 1, 10_000]


def test_answers_have_the_shape_of_the_question():
    sketch, grid = estimating(), [[0.1, 0.2], [0.3, 0.4]]
    assert (type(sketch.quantile(0.5)), type(sketch.rank(0)), type(sketch.cdf(0))) == (
        float,
        int,
        float,
    )
    for query in (sketch.quantile, sketch.rank, sketch.cdf):
        assert query(grid).shape == query(np.array(grid)).shape == (2, 2)
        assert query(grid)[1, 0] == query(0.3)
        assert query([]).shape == (0,)
    assert sketch.rank_bounds(grid)[1].shape == sketch.quantile_bounds(grid)[0].shape == (2, 2)


def test_histogram_counts_as_numpy_does():
    values, edges = np.random.default_rng(0).integers(0, 20, 500), [2, 5, 5, 11.5, 19]
    counts = ReqSketch().update(values).histogram(edges)
    assert counts.tolist() == np.histogram(values, edges)[0].tolist()
    assert estimating().histogram([-np.inf, 0, 1, np.inf]).sum() == 5000


@TAILS
def test_infinities_are_values_and_the_two_zeros_are_one(tail):
    sketch = ReqSketch(k=2, tail=tail).update([np.inf, -np.inf, -0.0, 0.0] * 50).update(-0.0)
    restored = ReqSketch.from_bytes(sketch.to_bytes())
    assert (restored.min, restored.max, str(restored.quantile(0.5))) == (-np.inf, np.inf, "0.0")
    assert restored.rank(-0.0) == restored.rank(0.0)
    assert np.isnan(restored.mean)


def test_weights_are_repeats_that_add_no_error():
    sketch = ReqSketch().update([3.0, np.nan, 1.0, 2.0, 9.0], [10**12, 7, 5, 1, 0])
    assert (sketch.n, sketch.max) == (10**12 + 6, 3)
    assert sketch.rank([1, 2]).tolist() == [5, 6]
    assert sketch.rank_bounds(1) == (5, 5)
    assert sketch.mean == (3 * 10**12 + 7) / (10**12 + 6)
    assert ReqSketch().update([1, 2], 3).update(5, 4).rank([2, 5]).tolist() == [6, 10]
    assert ReqSketch().update(iter(range(BLOCK + 5)), np.full(BLOCK + 5, 2)).n == 2 * BLOCK + 10
    assert ReqSketch().update([1, 2, 3], [1, None, 2.0]).rank([2, 3]).tolist() == [1, 3]


def test_counts_are_right_up_to_the_limit_and_refused_beyond():
    sketch = ReqSketch().update([1.0, 2.0], [2**62, 2**62 - 2]).update(3.0)
    restored = ReqSketch.from_bytes(sketch.to_bytes())
    assert (restored.n, restored.rank(2)) == (2**63 - 1, 2**63 - 2)
    assert restored.quantile([0.5, 0.50000000000001, 1]).tolist() == [1, 2, 3]
    for overflow in (lambda: sketch.update(4.0), lambda: sketch.merge(sketch)):
        with pytest.raises(OverflowError, match=r"2\*\*63 - 1"):
            overflow()
    assert sketch.to_bytes() == restored.to_bytes()


def test_bounds_hold_at_the_largest_counts():
    values = np.random.default_rng(0).permutation(4000)
    sketch = ReqSketch(k=16).update(values, 2**51)
    lower, upper = sketch.rank_bounds([0, 1999, 3000])
    assert (lower <= np.array([1, 2000, 3001]) * 2**51).all()
    assert (upper >= np.array([1, 2000, 3001]) * 2**51).all()
    lower, upper = sketch.quantile_bounds(0.5)
    assert lower <= 1999 <= upper


def failing_late():
    yield from range(BLOCK)
    yield "x"


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda s: s.update(failing_late()), TypeError, "dtype=object"),
        (lambda s: s.update([1.0, 2**53 + 1]), ValueError, 'dtype="int64"'),
        (lambda s: s.update(2**53 + 1), ValueError, 'dtype="int64"'),
        (lambda s: s.update(np.int64(2**53 + 1)), ValueError, 'dtype="int64"'),
        (lambda s: s.update(np.array([True])), TypeError, "bool"),
        (lambda s: s.update(np.timedelta64(1, "s")), TypeError, "cannot take timedelta64"),
        (lambda s: s.update([1, 2], [1]), ValueError, "differ in length"),
        (lambda s: s.update([1], [1, 2]), ValueError, "differ in length"),
        (lambda s: s.update(np.ones(BLOCK), np.ones(BLOCK + 1)), ValueError, "differ in length"),
        (lambda s: s.update([1], [-1]), ValueError, "weights must be whole"),
        (lambda s: s.update([1], [0.5]), ValueError, "weights must be whole.*one factor"),
        (lambda s: s.update([2**64 + 1]), ValueError, "nor can int64, so convert"),
        (lambda s: s.update([1], [2**63]), ValueError, "weights must be whole"),
        (lambda s: s.update([1], ["a"]), ValueError, "weights must be whole"),
        (lambda s: s.merge(ReqSketch(k=16)), ValueError, "k=8 with one of k=16"),
        (lambda s: s.merge(s, ReqSketch(k=8, tail="low")), ValueError, "'high'.*'low'"),
        (lambda s: s.merge(ReqSketch(k=8, dtype="int64")), ValueError, "'float64'.*'int64'"),
        (lambda s: s.merge(s.to_bytes()), TypeError, "from_bytes"),
        (lambda s: s.update([s.to_bytes()]), TypeError, "stored sketches, merge them"),
        (lambda s: s.quantile(99.9), ValueError, r"for p99\.9, use 0\.999"),
        (lambda s: s.quantile([0.5, np.nan]), ValueError, "from 0 to 1"),
        (lambda s: s.quantile("0.5"), TypeError, "must be a number"),
        (lambda s: s.rank(np.nan), ValueError, "has no rank"),
        (lambda s: s.rank_bounds(1, confidence=1), ValueError, "confidence"),
        (lambda s: s.histogram([2, 1]), ValueError, "ascend"),
        (lambda s: s.histogram(5), ValueError, "at least two"),
    ],
)
def test_a_call_that_raises_names_the_cause_and_changes_nothing(call, error, message):
    sketch = estimating().update(1.5)
    with pytest.raises(error, match=message):
        call(sketch)
    assert sketch.to_bytes() == estimating().update(1.5).to_bytes()


@pytest.mark.parametrize(
    ("dtype", "edges"),
    [
        ("int64", [2.5, 2.0, 3]),
        ("int64", [2.7, 2.5, 3]),
        ("float64", [2**53 + 1, 2**53, 2**54]),
        ("timedelta64[s]", np.array([2500, 2000, 3000], "timedelta64[ms]")),
    ],
)
def test_descending_edges_are_refused_even_if_they_round_to_one_item(dtype, edges):
    sketch = ReqSketch(dtype=dtype).update(np.array([1, 2, 3]).astype(dtype))
    for descending in (edges, iter(edges)):
        with pytest.raises(ValueError, match="edges must ascend"):
            sketch.histogram(descending)
    assert sketch.histogram(iter(sorted(edges))).min() >= 0


@pytest.mark.parametrize(
    "options",
    [
        {"k": 100},
        {"k": 1},
        {"k": 8.0},
        {"k": 8, "eps": 0.1},
        {"eps": 0},
        {"eps": 1e-9},
        {"delta": 0.5},
        {"tail": "up"},
        {"seed": 2**64},
        {"dtype": "complex128"},
    ],
)
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        ReqSketch(**options)


@pytest.mark.parametrize("name", ["eps", "delta", "k", "tail", "seed", "digits", "dtype"])
def test_a_long_wrong_option_gives_a_short_message(name):
    with pytest.raises((TypeError, ValueError), match=name) as caught:
        ReqSketch(**{name: "x" * 10_000})
    assert len(str(caught.value)) < 300


@pytest.mark.parametrize("data", [[1, 2, 3], np.arange(3), ReqSketch().update(1).to_bytes()])
def test_data_given_to_the_constructor_gets_advice(data):
    with pytest.raises(ValueError, match=r"first argument is eps.*update.*from_bytes"):
        ReqSketch(data)


def test_eps_and_delta_give_k_by_the_papers_formula():
    assert [ReqSketch().k, ReqSketch(0.1).k, ReqSketch(eps=0.5, delta=1e-30).k] == [256, 32, 512]


def test_merging_leaves_the_other_sketch_unchanged_now_and_later():
    other = estimating(1)
    before = other.to_bytes()
    merged = ReqSketch(k=8).merge(other).merge(other).update(np.arange(999))
    assert (merged.n, other.to_bytes()) == (10_999, before)


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))]
)
def test_a_copy_is_independent_and_continues_alike(clone):
    sketch = estimating().update(2.5)
    twin = clone(sketch).update(7.5).update(np.arange(500))
    assert sketch.n == 5001
    assert twin.to_bytes() == sketch.update(7.5).update(np.arange(500)).to_bytes()


def test_the_same_seed_and_data_give_the_same_sketch_in_another_process():
    program = (
        "from adaptive_quantiles import ReqSketch;"
        "print(ReqSketch(k=4, seed=5).update(range(999)).to_bytes().hex());"
        "print(ReqSketch(k=4, dtype=object).update(map(str, range(999))).to_bytes().hex())"
    )
    numbers, texts = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert numbers == ReqSketch(k=4, seed=5).update(range(999)).to_bytes().hex()
    assert texts == ReqSketch(k=4, dtype=object).update(map(str, range(999))).to_bytes().hex()
    assert len({estimating(seed=0).update([]).quantile(0.1) for _ in range(3)}) == 1
    assert len({ReqSketch(k=4, seed=s).update(range(999)).quantile(0.1) for s in range(9)}) > 1


def test_working_memory_does_not_grow_with_the_input():
    def peak(values):
        tracemalloc.start()
        ReqSketch().update(values)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    values = np.random.default_rng(0).random(8_000_000, np.float32)
    assert peak(values) < 1.5 * peak(values[:800_000])
    assert peak(values.reshape(2000, -1).T) < 2 * peak(values[:800_000])


def test_threads_may_query_one_sketch_at_once():
    for _ in range(20):
        sketch = ReqSketch(dtype="float64")
        for value in range(1, 4001):
            sketch.update(value)
        with ThreadPoolExecutor(4) as pool:
            assert set(pool.map(lambda _, s=sketch: (s.n, s.max), range(8))) == {(4000, 4000)}


def test_repr_and_levels_describe_the_sketch():
    assert repr(ReqSketch().update([1, 2, 3])) == (
        "<ReqSketch k=256, tail='high', dtype='float64', n=3, retained=3, "
        "min=1.0, p50=2.0, p99=3.0, max=3.0>"
    )
    bottom, top = ReqSketch(k=4).update(range(32)).levels
    assert (bottom.size, bottom.capacity, bottom.section_length, top.size) == (28, 32, 4, 2)
