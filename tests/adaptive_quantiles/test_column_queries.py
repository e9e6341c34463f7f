"""The `sketch_*` functions give each row the answer of its `ReqSketch`, in every kind of column."""

import datetime as dt
import subprocess
import sys
from decimal import Decimal
from functools import partial

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings

import adaptive_quantiles as aq
from adaptive_quantiles import ReqSketch, SketchFormatError
from adaptive_quantiles.tables import stored
from tests.support.stored_columns import cases

SMALL = ReqSketch().update([10, 20, 20, 30]).to_bytes()
DURATIONS = ReqSketch().update(np.array([1, 2], "timedelta64[ms]")).to_bytes()
QUERIES = {
    "count": aq.sketch_count,
    "quantile": partial(aq.sketch_quantile, q=0.5),
    "bounds": partial(aq.sketch_quantile_bounds, q=0.5),
    "rank": partial(aq.sketch_rank, x=20),
    "histogram": partial(aq.sketch_histogram, edges=[0, 20, 30]),
    "mean": aq.sketch_mean,
}
each_query = pytest.mark.parametrize("query", QUERIES.values(), ids=QUERIES)


def on_arrow(case):
    return case.answers(aq, case.blobs, case.x_by_row)


def on_chunks(case):
    chunks = pa.chunked_array([case.blobs[:2], case.blobs[2:]])
    answers = case.answers(aq, chunks, pa.chunked_array([case.x_by_row]))
    return {name: own.combine_chunks() for name, own in answers.items()}


def on_pandas(case):
    column = pd.Series(case.blobs.to_pylist(), dtype=object)
    answers = case.answers(aq, column, case.x_by_row.to_pandas()[::-1])
    bounds = pa.RecordBatch.from_pandas(answers.pop("bounds")).to_struct_array()
    return {"bounds": bounds} | {name: pa.array(own) for name, own in answers.items()}


def on_polars(case):
    answers = case.answers(aq, pl.Series(case.blobs), pl.Series(case.x_by_row))
    return {name: own.to_arrow() for name, own in answers.items()}


def on_expressions(case, engine):
    frame = pl.DataFrame({"s": pl.Series(case.blobs), "x": pl.Series(case.x_by_row)})
    expressions = case.answers(aq, pl.col("s"), pl.col("x"), dtype=case.dtype)
    lazy = frame.lazy().select(**expressions)
    result = lazy.collect(engine=engine) if engine else frame.select(**expressions)
    assert result.schema == lazy.collect_schema()
    return {own.name: own.to_arrow() for own in result}


KINDS = {
    "Arrow": on_arrow,
    "chunks": on_chunks,
    "pandas": on_pandas,
    "Polars": on_polars,
    "eager": partial(on_expressions, engine=None),
    "lazy": partial(on_expressions, engine="in-memory"),
    "streaming": partial(on_expressions, engine="streaming"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_row_gets_the_answer_of_its_own_sketch(kind):
    @settings(max_examples=100 if kind == "Arrow" else 20)
    @given(cases())
    def check(case):
        case.assert_right(KINDS[kind](case))

    check()


@settings(max_examples=20)
@given(cases())
def test_answers_do_not_depend_on_the_slices_that_threads_take(case):
    whole = on_arrow(case)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stored, "_BYTES_PER_SLICE", 150)
        assert on_arrow(case) == whole


@each_query
def test_the_result_has_the_kind_index_and_name_of_the_column(query):
    column = pd.Series([SMALL, None], ["b", "b"], name="hourly")
    result = query(column)
    assert result.index.equals(column.index)
    if query is QUERIES["bounds"]:
        assert list(result.columns) == ["lower", "upper"]
    else:
        assert result.name == "hourly"
    assert query(pl.Series("hourly", [SMALL])).name == "hourly"
    assert pl.DataFrame({"hourly": [SMALL]}).select(query(pl.col("hourly"))).columns == ["hourly"]
    assert isinstance(query(pa.array([SMALL])), pa.Array)
    assert isinstance(query(pa.chunked_array([], pa.binary())), pa.ChunkedArray)


@each_query
def test_any_encoding_of_bytes_is_read(query):
    plain = pa.array([SMALL, None, SMALL])
    for encoded in (plain.dictionary_encode(), plain.cast(pa.binary_view())):
        assert query(encoded) == query(plain)
    assert query(pa.nulls(1)) == query(plain[1:2])


@each_query
@pytest.mark.parametrize("damaged", [SMALL[:-1], SMALL[:20] + b"?" + SMALL[21:], b"", b"text"])
def test_corrupt_bytes_raise_an_error_that_names_the_column(query, damaged):
    blobs = [SMALL, damaged]
    with pytest.raises(SketchFormatError):
        query(pa.array(blobs))
    for column in (pd.Series(blobs, name="s"), pl.Series("s", blobs)):
        with pytest.raises(SketchFormatError, match=r"column 's': (corrupt|not a) sketch"):
            query(column)
    lazy = pl.LazyFrame({"s": blobs}).select(query(pl.col("s")))
    for engine in ("in-memory", "streaming"):
        with pytest.raises(SketchFormatError, match=r"(corrupt|not a) sketch"):
            lazy.collect(engine=engine)


def test_a_missing_value_has_a_null_rank_in_a_list_too():
    column = pa.array([SMALL, None])
    assert aq.sketch_rank(column, None).to_pylist() == [None, None]
    for x in ([20, None, Decimal(5)], np.array([20, np.nan, 5]), pd.Index([20, None, 5])):
        assert aq.sketch_rank(column, x).to_pylist() == [[3, None, 0], [0, None, 0]]
    assert aq.sketch_rank(column, []).to_pylist() == [[], []]


def test_pandas_matches_each_value_by_label_without_rounding_it():
    large = ReqSketch(dtype="int64").update([2**60, 2**60 + 1]).to_bytes()
    ranks = aq.sketch_rank(pd.Series([large, large], ["a", "b"]), pd.Series({"b": 2**60 - 1}))
    assert ranks.tolist() == [pd.NA, 0]


def test_integers_and_floats_mix_where_one_type_holds_the_answers():
    column = pa.array([SMALL, ReqSketch(dtype="int64").update([1, 2]).to_bytes()])
    assert aq.sketch_mean(column).to_pylist() == [20, 1.5]
    assert aq.sketch_rank(column, 1.5).to_pylist() == [0, 1]
    assert aq.sketch_quantile(column, 1, dtype="float64").to_pylist() == [30, 2]
    with pytest.raises(ValueError, match="cannot combine items of dtype='float64' with"):
        aq.sketch_quantile(column, 1)


def test_an_expression_needs_the_dtype_of_times_and_says_which():
    frame = pl.LazyFrame({"s": [DURATIONS]})
    for query in (QUERIES["quantile"], aq.sketch_mean):
        with pytest.raises(ValueError, match=r"pass dtype='timedelta64\[ms\]'"):
            frame.select(query(pl.col("s"))).collect()
    for dtype in ("timedelta64[us]", pl.Duration("us"), pa.duration("us")):
        result = frame.select(aq.sketch_quantile(pl.col("s"), 1, dtype=dtype)).collect()
        assert result.schema == {"s": pl.Duration("us")}
        assert result.item() == dt.timedelta(milliseconds=2)


@pytest.mark.parametrize("engine", ["in-memory", "streaming"])
def test_an_expression_works_wherever_polars_takes_one(engine):
    frame = pl.LazyFrame({"key": [1, 1, 2], "a": [SMALL, None, SMALL], "b": [None, SMALL, None]})

    def rows(query):
        return query.collect(engine=engine).rows()

    counts = aq.sketch_count(pl.col("a"))
    assert rows(frame.select(aq.sketch_count(pl.col(pl.Binary)))) == [(4, 0), (0, 4), (4, 0)]
    assert rows(frame.filter(counts > 0).select("key")) == [(1,), (2,)]
    assert rows(frame.group_by("key").agg(counts.sum()).sort("key")) == [(1, 4), (2, 4)]
    assert rows(frame.select(aq.sketch_rank(pl.col("a"), pl.lit(20)))) == [(3,), (0,), (3,)]
    assert rows(frame.select(aq.sketch_rank(pl.lit(SMALL), pl.col("key") * 10))) == [
        (1,),
        (1,),
        (3,),
    ]
    assert rows(frame.select(aq.sketch_rank(pl.col("a"), aq.sketch_mean(pl.col("a"))))) == [
        (3,),
        (None,),
        (3,),
    ]


def test_an_expression_is_streamed_one_batch_at_a_time(monkeypatch):
    lengths, read = [], stored.read
    monkeypatch.setattr(stored, "read", lambda blobs: lengths.append(len(blobs)) or read(blobs))
    frame = pl.concat([pl.LazyFrame({"s": [SMALL] * (100 + part)}) for part in range(5)])
    with pl.Config(streaming_chunk_size=50):
        counts = frame.select(aq.sketch_count(pl.col("s"))).collect(engine="streaming")
    assert counts["s"].to_list() == [4] * 510
    assert max(lengths) < 510


def test_an_expression_keeps_the_arguments_that_it_was_given():
    edges = [0, 20, 30]
    expressions = [aq.sketch_histogram(pl.col("s"), given) for given in (edges, iter(edges))]
    edges.pop()
    for expression in expressions:
        assert pl.DataFrame({"s": [SMALL]}).select(expression).rows() == [([1, 3],)]


def test_lists_in_pandas_survive_parquet(tmp_path):
    frame = aq.sketch_histogram(pd.Series([SMALL], name="s"), [0, 20, 30]).to_frame()
    assert frame.s.list[1].tolist() == [3]
    frame.to_parquet(tmp_path / "lists.parquet")
    assert pd.read_parquet(tmp_path / "lists.parquet").s[0].tolist() == [1, 3]


@pytest.mark.parametrize("column", [pa.array([SMALL]), pa.array([], pa.binary()), pl.col("s")])
@pytest.mark.parametrize(
    ("query", "argument", "error", "message"),
    [
        (aq.sketch_quantile, 99, ValueError, r"for p99, use 0\.99"),
        (partial(aq.sketch_quantile, dtype=object), 1, TypeError, "only in a ReqSketch"),
        (partial(aq.sketch_quantile, dtype=pl.Float32), 1, ValueError, "not an item type"),
        (partial(aq.sketch_quantile_bounds, confidence=1), 1, ValueError, "confidence must be"),
        (aq.sketch_histogram, 10, ValueError, "at least two values"),
        (aq.sketch_histogram, [1], ValueError, "at least two values"),
        (aq.sketch_histogram, [2, 1], ValueError, "must ascend"),
        (aq.sketch_histogram, [1, None], ValueError, "missing value"),
        (aq.sketch_histogram, pl.col("e"), TypeError, "the same for every sketch"),
        (aq.sketch_rank, "limit", TypeError, "cannot sketch str values"),
        (aq.sketch_rank, [[1, 2]], ValueError, "flat list"),
        (aq.sketch_rank, {1, 2}, TypeError, "one value, a list or .* not a set"),
        (aq.sketch_rank, pd.Series([1]), TypeError, "for each sketch, not a pandas Series"),
    ],
)
def test_a_wrong_argument_is_named_before_any_row_is_read(column, query, argument, error, message):
    with pytest.raises(error, match=message):
        query(column, argument)


@pytest.mark.parametrize(
    ("column", "x", "error", "message"),
    [
        (pd.DataFrame({"sketch": [SMALL]}), 1, TypeError, "pass the column, as in"),
        (SMALL, 1, TypeError, "ReqSketch.from_bytes"),
        (ReqSketch(), 1, TypeError, "not a ReqSketch; a ReqSketch has its own methods"),
        (pd.Series([1.0]), 1, TypeError, r"build them with sketches\(\)"),
        ("s", 1, TypeError, "not a str; pass the column"),
        (dd.from_pandas(pd.Series([1.0]), 1), 1, TypeError, "same name in dask_agg"),
        (pl.Series("ms", [1.0]), 1, TypeError, "'ms': stored sketches are bytes, not double"),
        (pd.Series(["a"], dtype="string"), 1, TypeError, "stored sketches are bytes"),
        (pd.Series(["a"], dtype=object), 1, aq.SketchFormatError, "expected bytes, found str"),
        (pa.array([DURATIONS]), 1, TypeError, "cannot take numeric values"),
        (pa.array([SMALL]), pa.array([1, 2]), ValueError, "2 values for 1 sketches"),
        (pa.array([ReqSketch(dtype=object).update("a").to_bytes()]), 1, TypeError, "only in a Req"),
    ],
)
def test_a_wrong_column_is_named(column, x, error, message):
    with pytest.raises(error, match=message):
        aq.sketch_rank(column, x)


def test_importing_the_package_loads_no_table_library():
    program = """if True:
        import sys, adaptive_quantiles
        print(*{"pandas", "polars", "pyarrow", "tqdm"} & set(sys.modules))
    """
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "\n"
