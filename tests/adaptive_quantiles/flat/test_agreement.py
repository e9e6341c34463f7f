"""C++ against the Python reference, on generated sequences of operations and on damaged bytes."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adaptive_quantiles import ReqSketch
from adaptive_quantiles.algorithm import insertion
from adaptive_quantiles.tables import stored
from adaptive_quantiles.tables.answers import Answers
from tests.support import fuzz_cases
from tests.support.kernels import in_cpp, on_both

pytestmark = in_cpp

Q = [0, 0.001, 0.1, 0.5, 0.5001, 0.99, 1]
DRAWS = {
    "normal": lambda rng, n: rng.normal(size=n) * 1e6,
    "ties": lambda rng, n: rng.integers(-3, 4, n) * 1000.0,
    "falling": lambda rng, n: -np.arange(n) - rng.integers(0, 10**6),
    "extremes": lambda rng, n: rng.choice([-np.inf, -1e300, -1e-320, 0, 3e-30, 1e25, np.inf], n),
}
OPTIONS = st.fixed_dictionaries(
    {
        "k": st.sampled_from([2, 4, 16]),
        "tail": st.sampled_from(["high", "low", "both"]),
        "dtype": st.sampled_from(["float64", "float64", "int64", "timedelta64[ns]"]),
        "digits": st.sampled_from([None, None, 2, 15]),
    }
)
STEPS = st.lists(
    st.tuples(
        st.sampled_from(["update", "update", "weighted", "merge", "merge all", "shrink", "store"]),
        st.integers(0, 2),
        st.sampled_from(list(DRAWS)),
        st.sampled_from([1, 15, 16, 64, 65, 257, 700, 3001]),  # around the thresholds of k=2
        st.booleans(),
    ),
    min_size=4,
    max_size=20,
)


def history(options, steps):
    rng = np.random.default_rng(len(steps))
    options = options | {"digits": None} if options["dtype"] == "int64" else options
    sketches, seen = [ReqSketch(seed=seed % 2, **options) for seed in range(3)], []
    for action, target, draw, size, is_read in steps:
        sketch, values = sketches[target], DRAWS[draw](rng, size)
        if options["dtype"] != "float64":
            values = np.clip(values, -9e18, 9e18).astype(np.int64).astype(options["dtype"])
        if action == "update":
            sketch.update(values)
        elif action == "weighted":
            sketch.update(values, rng.integers(0, rng.choice([2, 9, 2**20]), size))
        elif action == "merge":
            sketch.merge(sketches[size % 3])
        elif action == "merge all":
            sketch.merge(*sketches)
        elif action == "shrink":
            digits = None if options["dtype"] == "int64" else min(sketch.digits or 4, size % 4 + 1)
            sketches = [each.shrink(max(2, sketch.k // 2), digits) for each in sketches]
        else:
            sketches[target] = ReqSketch.from_bytes(sketch.to_bytes())
        seen += [sketches[target].to_bytes()] if is_read else []
    return seen, sketches


def answers_of(sketches):
    """Query the sketches as one column, and check that each gives the same answers alone."""
    filled = [sketch for sketch in sketches if sketch.n]
    if not filled:
        return []
    column = Answers(stored.read([sketch.to_bytes() for sketch in filled]))
    found = [column.quantiles(Q), *column.quantile_bounds(Q, 0.9)]
    alone = [[s.quantile(Q), *s.quantile_bounds(Q, 0.9)] for s in filled]
    np.testing.assert_array_equal(np.stack(found, axis=1), alone)
    for points in np.concatenate(found, axis=1).T:
        ranks = [column.ranks(points), column.ranks(points, False), *column.rank_bounds(points)]
        alone = [
            [s.rank(x), s.rank(x, False), *s.rank_bounds(x)]
            for s, x in zip(filled, points, strict=True)
        ]
        assert np.transpose(ranks).tolist() == alone
    shared = np.concatenate(found, axis=None)  # these rise and fall, and many repeat
    for inclusive in (True, False):
        alone = [s.rank(shared, inclusive).tolist() for s in filled]
        assert column.rank_table(shared, inclusive).tolist() == alone
    return [table.tobytes() for table in found]


def test_any_sequence_of_operations_gives_identical_bytes_and_answers(monkeypatch):
    monkeypatch.setattr(insertion, "MAX_SORTED_ITEMS", 3000)

    @settings(max_examples=120)
    @given(OPTIONS, STEPS)
    def run(options, steps):
        def outcome():
            seen, sketches = history(options, steps)
            return seen, [sketch.to_bytes() for sketch in sketches], answers_of(sketches)

        compiled, reference = on_both(outcome)
        assert compiled == reference

    run()


SMALL_CALLS = {
    "scalars": lambda sketch, values, _: [sketch.update(value) for value in values.tolist()],
    "arrays": lambda sketch, values, _: sketch.update(values),
    "weights": lambda sketch, values, _: sketch.update(values, np.arange(len(values)) % 5),
    "merges": lambda sketch, _, other: sketch.merge(other),
    "stored": lambda sketch, _, other: sketch.merge(ReqSketch.from_bytes(other.to_bytes())),
    "pickled": lambda sketch, _, other: sketch.merge(pickle.loads(pickle.dumps(other))),
}


@pytest.mark.parametrize("options", [{"k": 4}, {"k": 8, "tail": "both", "digits": 3}], ids=str)
@pytest.mark.parametrize("call", SMALL_CALLS.values(), ids=SMALL_CALLS)
def test_both_flush_each_full_buffer_after_the_same_call(call, options):
    def build():
        rng, sketch = np.random.default_rng(0), ReqSketch(**options)
        for size in rng.integers(1, 120, 600):
            values = rng.lognormal(size=size)
            call(sketch, values, ReqSketch(**options).update(values))
        return sketch.to_bytes()

    compiled, reference = on_both(build)
    assert compiled == reference


@pytest.mark.parametrize("tail", ["high", "low", "both"])
def test_a_large_sketch_answers_few_ranks_and_many_alike(tail):
    """C++ searches the levels for a few ranks, and selects from all items for many."""
    sketch = ReqSketch(tail=tail).update(np.random.default_rng(0).normal(size=10**6).round(3))
    column = Answers(stored.read([sketch.to_bytes()]))
    for q in (Q, np.arange(501) / 500):
        assert column.quantiles(q)[0].tolist() == sketch.quantile(q).tolist()


def test_both_decoders_give_damaged_bytes_the_same_verdict():
    verdicts = list(map(fuzz_cases.gets_one_verdict, fuzz_cases.cases(4000, seed=1)))
    assert 200 < sum(verdicts) < len(verdicts) - 200
