"""The `sketch_*` functions answer each row from its own stored sketch."""

import pickle

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from dask.dataframe.utils import assert_eq
from hypothesis import Phase, given, settings

import dask_agg
from adaptive_quantiles import ReqSketch, SketchFormatError
from adaptive_quantiles.tables import arrow
from dask_agg import sketch_count, sketch_quantile, sketch_quantile_bounds, sketch_rank
from tests.support.stored_columns import cases

RNG = np.random.default_rng(0)
SKETCHES = [ReqSketch().update(RNG.normal(size=n)) for n in [1, 50, 0, *[9000] * 80, 7]]


def stored(blobs, partitions=2, **more):
    column = pd.array(blobs, pd.ArrowDtype(pa.binary()))
    index = np.arange(len(blobs)) + 100
    return dd.from_pandas(pd.DataFrame({"s": column, **more}, index), partitions)


@pytest.fixture(scope="module")
def frame():
    points = np.where(np.arange(len(SKETCHES)) == 4, np.nan, RNG.normal(size=len(SKETCHES)))
    return stored([sketch.to_bytes() if sketch.n else None for sketch in SKETCHES], x=points)


def test_each_row_gets_the_answer_of_its_own_sketch(frame, scheduler):
    def each(query, name):
        return pd.Series(map(query, SKETCHES), np.arange(len(SKETCHES)) + 100, name=name)

    assert_eq(sketch_count(frame.s), each(lambda s: s.n, "count"))
    assert_eq(sketch_quantile(frame.s, 0.99), each(lambda s: s.quantile(0.99), "p99"))
    bounds = sketch_quantile_bounds(frame.s, 0.5, 0.9)
    assert_eq(bounds.lower, each(lambda s: s.quantile_bounds(0.5, 0.9)[0], "lower"))
    assert_eq(bounds.upper, each(lambda s: s.quantile_bounds(0.5, 0.9)[1], "upper"))
    top = SKETCHES[0].max
    below = each(lambda s: s.rank(top, inclusive=False), "rank").astype("Int64")
    assert_eq(sketch_rank(frame.s, top, inclusive=False), below)


@settings(max_examples=25, phases=[Phase.generate])  # shrinking a failure takes minutes
@given(cases())
def test_any_mix_of_sketches_gets_their_answers_in_the_declared_types(case):
    frame = stored(case.blobs.to_pylist(), x=pd.arrays.ArrowExtensionArray(case.x_by_row))
    lazy = case.answers(dask_agg, frame.s, frame.x, dtype=case.dtype)
    answers = {name: own.compute(scheduler="sync") for name, own in lazy.items()}
    ends = answers.pop("bounds")
    bounds = pa.record_batch({name: arrow.contiguous(pa.array(ends[name])) for name in ends})
    assert all(own.dtype == lazy[name].dtype for name, own in answers.items())
    arrays = {name: pa.array(own) for name, own in answers.items()}
    case.assert_right(arrays | {"bounds": bounds.to_struct_array()})


def test_histograms_means_and_lists_of_ranks_can_be_added_to_the_frame(frame, scheduler):
    histogram, mean = dask_agg.sketch_histogram(frame.s, [-1, 0, 1]), dask_agg.sketch_mean(frame.s)
    ranks = sketch_rank(frame.s, [1, 0])
    assert (histogram.name, mean.name, ranks.name) == ("histogram", "mean", "rank")
    result = frame.assign(histogram=histogram, average=mean, ranks=ranks).compute()
    assert result.histogram.tolist() == [s.histogram([-1, 0, 1]).tolist() for s in SKETCHES]
    assert result.ranks.tolist() == [s.rank([1, 0]).tolist() for s in SKETCHES]
    np.testing.assert_array_equal(result.average, [sketch.mean for sketch in SKETCHES])


def test_pickles_find_the_list_classes_under_their_released_names(frame):
    lists = sketch_quantile(frame.s, [0.5]).compute()
    assert pickle.loads(b"cdask_agg.lists\n_Lists\n.") is type(lists.array)
    assert pickle.loads(b"cdask_agg.lists\n_ListDtype\n.") is type(lists.dtype)


def test_a_rank_is_of_each_rows_own_point_and_null_without_one(frame):
    points = frame.x.compute()
    expected = [pd.NA if np.isnan(x) else s.rank(x) for s, x in zip(SKETCHES, points, strict=True)]
    assert sketch_rank(frame.s, frame.x).compute().tolist() == expected
    assert sketch_rank(frame.s, None).compute().isna().all()


def test_a_list_of_q_gives_lists(frame):
    lazy = sketch_quantile(frame.s, [0.9, 0.5])
    lists = lazy.compute()
    assert lists.dtype == lazy.dtype
    assert lists.iloc[1] == SKETCHES[1].quantile([0.9, 0.5]).tolist()
    assert lists.iloc[2] is pd.NA
    assert sketch_quantile_bounds(frame.s, [1]).compute().upper.iloc[3] == [SKETCHES[3].max]


def test_dtype_gives_dask_the_answers_type_and_loses_nothing():
    spans = stored([ReqSketch().update(np.array([1500], "timedelta64[ms]")).to_bytes(), None])
    expected = pd.Series(np.array([1_500_000, "NaT"], "timedelta64[us]"), [100, 101], name="p50")
    assert_eq(sketch_quantile(spans.s, 0.5, dtype="timedelta64[us]"), expected)
    assert sketch_rank(spans.s, pd.Timedelta(2, "s")).compute().tolist() == [1, 0]
    for dtype in ("timedelta64[s]", "int64"):
        with pytest.raises(ValueError, match=r"cannot hold.*timedelta64\[ms\]"):
            sketch_quantile(spans.s, 0.5, dtype=dtype).compute()


def test_queries_are_lazy_and_mistakes_are_named(frame):
    def refuse(*_, **__):
        raise AssertionError("computed early")

    with dask.config.set(scheduler=refuse):
        damaged = sketch_count(stored([b"nothing"]).s)
        with pytest.raises(ValueError, match=r"for p99, use 0\.99"):
            sketch_quantile(frame.s, 99)
        with pytest.raises(TypeError, match="not a pandas Series"):
            sketch_count(pd.Series([b""]))
        with pytest.raises(TypeError, match="one value, a list or a Dask Series"):
            sketch_rank(frame.s, pd.Series([1, 2]))
        with pytest.raises(ValueError, match="edges must ascend"):
            dask_agg.sketch_histogram(frame.s, [2, 1])
        with pytest.raises(TypeError, match="the same for every sketch"):
            dask_agg.sketch_histogram(frame.s, frame.x)
    with pytest.raises(SketchFormatError, match="column 's': not a sketch"):
        damaged.compute()
    with pytest.raises(TypeError, match="column 'x': stored sketches are bytes, not double"):
        sketch_count(frame.x).compute()
