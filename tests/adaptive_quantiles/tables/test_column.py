"""A column of sketches builds, merges, stores and answers as each group's own sketch would."""

import pickle

import numpy as np
import pyarrow as pa
import pytest

import adaptive_quantiles as aq
from adaptive_quantiles import ReqSketch, SketchFormatError
from adaptive_quantiles.options import Options
from adaptive_quantiles.tables import stored
from adaptive_quantiles.tables.answers import Answers
from adaptive_quantiles.tables.column import SketchColumn
from tests.support import fuzz_cases
from tests.support.guarantee import exact_quantile

Q = [0.99, 0, 0.07, 1, 0.5]


def skewed(seed, n=4000, groups=40):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random(n) < 0.1, np.nan, rng.normal(size=n).round(2))
    return values, rng.zipf(1.4, n) % groups - 1  # the last group stays empty


def blobs_of(column):
    return stored.write(column).to_pylist()


@pytest.mark.parametrize("digits", [None, 1])
@pytest.mark.parametrize("tail", ["high", "low", "both"])
def test_each_group_gets_the_sketch_and_the_answers_of_its_values(tail, digits):
    values, codes = skewed(0)
    options = {"k": 4, "tail": tail, "seed": 3, "digits": digits}
    built = SketchColumn.build(values, codes, 40, Options.of(**options))
    alone = [ReqSketch(**options).update(values[codes == code]) for code in range(40)]
    assert blobs_of(built) == [sketch.to_bytes() if sketch.n else None for sketch in alone]
    has_state, is_compacted = built.layers[0].states.sizes > 0, built.counts >= 32
    assert 0 < has_state.sum() < is_compacted.sum() < 30
    points = np.linspace(-2, 2, 40).round(1)
    compacted = built.compacted()
    for column in (compacted, stored.read(blobs_of(built)), pickle.loads(pickle.dumps(compacted))):
        answers = Answers(column)
        assert answers.counts.tolist() == [sketch.n for sketch in alone]
        np.testing.assert_array_equal(answers.quantiles(Q), [s.quantile(Q) for s in alone])
        bounds = np.stack(answers.quantile_bounds(Q, 0.9), axis=1)
        np.testing.assert_array_equal(bounds, [s.quantile_bounds(Q, 0.9) for s in alone])
        ranks = list(map(ReqSketch.rank, alone, points, [False] * 40))
        assert answers.ranks(points, False).tolist() == ranks
        assert list(zip(*answers.rank_bounds(1), strict=True)) == [s.rank_bounds(1) for s in alone]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("tail", ["high", "low", "both"])
def test_a_group_that_is_still_buffered_is_answered_exactly(tail, weighted):
    rng = np.random.default_rng(0)
    values, codes = rng.normal(size=2000).round(2), rng.integers(0, 10, 2000)
    weights = rng.integers(0, 50, 2000) if weighted else np.ones(2000, int)
    options = Options.of(k=4, tail=tail)
    answers = Answers(SketchColumn.build(values, codes, 10, options, weights if weighted else None))
    ordered = [np.sort(values[codes == code].repeat(weights[codes == code])) for code in range(10)]
    expected = [[exact_quantile(own, q) for q in Q] for own in ordered]
    assert answers.counts.min() > 32  # so each would have compacted
    for found in (answers.quantiles(Q), *answers.quantile_bounds(Q)):
        assert found.tolist() == expected
    assert answers.ranks(0.5).tolist() == [own.searchsorted(0.5, "right") for own in ordered]


def test_weighted_and_plain_values_merge_and_a_count_cannot_overflow():
    codes, options = np.arange(2), Options.of()
    plain, weighted = (SketchColumn.build([1, 2], codes, 2, options, w) for w in (None, [5, 2**62]))
    merged = SketchColumn.merge([plain, weighted], np.tile(codes, 2), 2)
    assert merged.counts.tolist() == [6, 2**62 + 1]
    too_many = SketchColumn.merge([weighted] * 4, np.tile(codes, 4), 2)
    for use in (Answers, stored.write):
        with pytest.raises(OverflowError, match=r"2\*\*63 - 1"):
            use(too_many)


def test_merging_keeps_every_item_and_leaves_its_inputs_unchanged():
    parts = [skewed(seed) for seed in range(4)]
    columns = [
        SketchColumn.build(*part, 40, Options.of(k=4, seed=i % 2)) for i, part in enumerate(parts)
    ]
    before = list(map(blobs_of, columns))
    targets = np.tile(np.arange(40), 4)
    values, codes = map(np.concatenate, zip(*parts, strict=True))
    present = [values[(codes == code) & ~np.isnan(values)] for code in range(39)]
    for merged in (
        SketchColumn.merge(columns, targets, 40),
        stored.merge([blob for blobs in before for blob in blobs], targets, 40),
    ):
        assert merged.counts.tolist() == [*map(len, present), 0]
        extremes = Answers(merged).quantiles([0, 1])[:39].tolist()
        assert extremes == [[min(v), max(v)] for v in present]
    assert list(map(blobs_of, columns)) == before


def test_many_stored_bytes_merge_a_slice_at_a_time():
    blobs = [
        ReqSketch().update(np.random.default_rng(i).random(3000) + i % 3).to_bytes()
        for i in range(240)
    ]
    answers = Answers(stored.merge(blobs, np.arange(240) % 3, 4))
    assert answers.counts.tolist() == [240_000] * 3 + [0]
    assert np.floor(answers.quantiles([0, 1])[:3]).tolist() == [[0, 0], [1, 1], [2, 2]]


def test_weights_give_exact_ranks_in_small_groups():
    column = SketchColumn.build(
        [1, 2, 3, 4, 5], np.array([0, 0, 1, 1, 2]), 3, Options.of(), [2, 3, 10**9, 1, 0]
    )
    assert column.counts.tolist() == [5, 10**9 + 1, 0]
    assert Answers(column).ranks([1, 3, 9]).tolist() == [2, 10**9, 0]


@pytest.mark.parametrize("size", [3, 5000])
@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize(
    "options",
    [
        {"k": 4},
        {"k": 512},
        {"digits": 2},
        {"tail": "low"},
        {"dtype": "int64"},
        {"dtype": object},
        {"seed": 1},
    ],
    ids=str,
)
def test_an_empty_sketch_of_any_options_adds_nothing_to_a_rollup(options, first, size):
    blob, empty = ReqSketch().update(range(size)).to_bytes(), ReqSketch(**options).to_bytes()
    table = pa.table(
        {"key": [1, 1, 2], "s": [empty, blob, empty] if first else [blob, empty, empty]}
    )
    assert aq.sketches(table, "s", "key")["sketch"].to_pylist() == [blob, None]
    found = aq.quantiles(table, "s", "key", 1, k=128, tail="high")
    assert found.select(["count", "max"]).to_pydict() == {
        "count": [size, 0],
        "max": [size - 1, None],
    }


def test_groups_may_differ_in_options_until_they_meet():
    blobs = [ReqSketch(k=k).update([1, k]).to_bytes() for k in (4, 8, 4)]
    apart = stored.merge(blobs, np.array([0, 1, 0]), 2)
    assert Answers(apart).quantiles([1]).tolist() == [[4], [8]]
    with pytest.raises(ValueError, match="k=4 with one of k=8"):
        Answers(stored.merge(blobs, np.array([0, 0, 1]), 2))


@pytest.mark.parametrize("tail", ["high", "low"])
@pytest.mark.parametrize("size", [5, 3000])
def test_stored_times_of_different_units_merge_in_the_finer_one(tail, size):
    seconds = (np.random.default_rng(0).permutation(size) - 2).astype("timedelta64[s]")
    micros = np.arange(size).astype("timedelta64[us]")
    given = [ReqSketch(k=4, tail=tail).update(part).to_bytes() for part in (seconds, micros)]
    merged = ReqSketch.from_bytes(blobs_of(stored.merge(given, np.zeros(2, int), 1))[0])
    both = np.concatenate([seconds, micros])
    assert (merged.dtype, merged.n) == ("timedelta64[us]", 2 * size)
    assert (merged.min, merged.max) == (both.min(), both.max())
    assert abs(merged.mean - both.mean()) <= np.timedelta64(1, "us")


def test_a_time_beyond_the_finer_unit_is_refused_with_both_types():
    times = [np.datetime64("3000-01-01", "s"), np.datetime64("2000-01-01", "ns")]
    blobs = [ReqSketch().update(time).to_bytes() for time in times]
    assert blobs_of(stored.merge(blobs, np.arange(2), 2)) == blobs
    with pytest.raises(ValueError, match=r"datetime64\[s\].*datetime64\[ns\]"):
        blobs_of(stored.merge(blobs, np.zeros(2, int), 1))


def test_a_column_gives_each_damaged_sketch_the_verdict_that_it_gets_alone():
    verdicts = [fuzz_cases.reads_alike_in_a_column(blob) for blob in fuzz_cases.cases(1500)]
    assert 50 < sum(verdicts) < 1450


def test_a_corrupt_small_sketch_is_refused():
    blob = ReqSketch().update([1, 2]).to_bytes()
    with pytest.raises(SketchFormatError, match="checksum"):
        stored.read([blob, blob[:-1], blob])
