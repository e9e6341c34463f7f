"""`quantiles()` and `sketches()` give the same results for every kind of table in one process."""

import datetime as dt
import subprocess
import sys
import uuid
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

import adaptive_quantiles as aq
from adaptive_quantiles import ReqSketch
from tests.support.guarantee import assert_within_guarantee, exact_quantile

RNG = np.random.default_rng(0)
REQUESTS = pa.table(
    {
        'end."point"': pa.array(RNG.choice(["/b", "/a", "/long/enough/for/a/view", None], 3000)),
        "^status$": RNG.choice([500, 200, 404], 3000),
        "latency": pa.array(RNG.lognormal(3, 1, 3000), mask=RNG.random(3000) < 0.1),
        "size": RNG.integers(0, 9, 3000),
    }
)
KEYS = REQUESTS.column_names[:2]


class Stream:
    def __init__(self, table):
        self.table = table

    def __arrow_c_stream__(self, requested_schema=None):
        return self.table.__arrow_c_stream__(requested_schema)


def in_files(table, folder):
    ds.write_dataset(table, folder, format="parquet", max_rows_per_file=700, max_rows_per_group=300)
    return ds.dataset(folder, schema=table.schema)


SOURCES = {
    "pandas": (lambda table, _: table.to_pandas(), pd.DataFrame),
    "pandas on Arrow": (lambda table, _: table.to_pandas(types_mapper=pd.ArrowDtype), pd.DataFrame),
    "Polars": (lambda table, _: pl.DataFrame(table), pl.DataFrame),
    "lazy Polars": (lambda table, _: pl.DataFrame(table).lazy(), pl.DataFrame),
    "table": (lambda table, _: pa.concat_tables([table[:77], table[77:]]), pa.Table),
    "reader": (lambda table, _: table.to_reader(100), pa.Table),
    "dataset": (in_files, pa.Table),
    "scanner": (lambda table, folder: in_files(table, folder).scanner(), pa.Table),
    "DuckDB": (lambda table, _: duckdb.connect().from_arrow(table), pa.Table),
    "stream": (lambda table, _: Stream(table), pa.Table),
}


def rows_of(result):
    table = (
        pa.table(result) if not isinstance(result, pd.DataFrame) else pa.Table.from_pandas(result)
    )
    return [tuple(row.values()) for row in table.to_pylist()]


def exact_rows(table, keys, column, q):
    groups = {}
    for row in table.to_pylist():
        groups.setdefault(tuple(row[key] for key in keys), []).append(row[column])
    rows = []
    for key in sorted(groups, key=lambda key: [(part is None, part or 0) for part in key]):
        ordered = sorted(value for value in groups[key] if value is not None)
        rows.append((*key, len(ordered), *(exact_quantile(ordered, s) for s in (0, *q, 1))))
    return rows


@pytest.mark.parametrize("source", SOURCES)
def test_every_kind_of_table_gives_sorted_exact_rows_in_its_own_kind(source, tmp_path):
    make, kind = SOURCES[source]
    result = aq.quantiles(make(REQUESTS, tmp_path), "latency", KEYS, [0.5, 0.999])
    assert type(result) is kind
    assert pa.table(result).column_names == [*KEYS, "count", "min", "p50", "p99.9", "max"]
    assert rows_of(result) == exact_rows(REQUESTS, KEYS, "latency", [0.5, 0.999])


@pytest.mark.parametrize("source", SOURCES)
def test_every_kind_of_table_rolls_up_stored_sketches(source, tmp_path):
    stored = SOURCES[source][0](aq.sketches(REQUESTS, "latency", KEYS, k=512), tmp_path)
    result = aq.quantiles(stored, "sketch", KEYS[0], [0.9], k=512)
    assert rows_of(result) == exact_rows(REQUESTS, KEYS[:1], "latency", [0.9])


@pytest.mark.parametrize("source", SOURCES)
def test_no_rows_give_no_groups_or_one_of_count_zero(source, tmp_path):
    make = SOURCES[source][0]
    assert rows_of(aq.quantiles(make(REQUESTS[:0], tmp_path), "latency", KEYS)) == []
    assert rows_of(aq.quantiles(make(REQUESTS[:0], tmp_path), "size", q=[])) == [(0, None, None)]


def test_a_list_of_columns_gives_a_row_for_each_group_and_column():
    result = aq.quantiles(REQUESTS, ["size", "latency"], KEYS[1], [0.5])
    assert result.column_names == [KEYS[1], "column", "count", "min", "p50", "max"]
    alone = {name: exact_rows(REQUESTS, KEYS[1:], name, [0.5]) for name in ("size", "latency")}
    assert rows_of(result) == [
        (rows[group][0], name, *rows[group][1:])
        for group in range(3)
        for name, rows in alone.items()
    ]
    stored = aq.sketches(REQUESTS, ["size", "latency"], KEYS)
    assert set(rows_of(aq.quantiles(stored, "sketch", [KEYS[1], "column"], [0.5]))) == set(
        rows_of(result)
    )


def test_listed_columns_must_share_a_type_only_where_they_share_answers():
    spans = np.array([1, 2, 3], "timedelta64[s]")
    table = pa.table({"s": spans, "ms": spans.astype("timedelta64[ms]") // 2, "x": [1, 2, 3]})
    maxima = aq.quantiles(table, ["s", "ms"])["max"].to_pylist()
    assert maxima == [dt.timedelta(seconds=3), dt.timedelta(seconds=1.5)]
    with pytest.raises(ValueError, match=r"\['s', 'x'\].*timedelta64\[s\].*float64"):
        aq.quantiles(table, ["s", "x"])
    blobs = aq.sketches(aq.sketches(table, ["s", "x"]), "sketch", "column")["sketch"].to_pylist()
    assert [ReqSketch.from_bytes(blob).dtype for blob in blobs] == ["timedelta64[s]", "float64"]


def test_weights_count_as_repeats_and_bounds_are_the_stored_sketchs():
    repeated = REQUESTS.take(np.arange(3000).repeat(REQUESTS["size"]))
    result = aq.quantiles(REQUESTS, "latency", KEYS, [0.9], weights="size")
    assert rows_of(result) == exact_rows(repeated, KEYS, "latency", [0.9])
    options = {"weights": "size", "k": 8}
    (row,) = rows_of(aq.quantiles(REQUESTS, "latency", q=0.5, bounds=True, **options))
    sketch = ReqSketch.from_bytes(aq.sketches(REQUESTS, "latency", **options)["sketch"][0].as_py())
    assert row[2:5] == (sketch.quantile(0.5), *sketch.quantile_bounds(0.5))
    assert row[3] < row[4]


@pytest.mark.parametrize("tail", ["high", "low"])
def test_a_long_stream_meets_the_guarantee_alike_on_any_number_of_threads(tail):
    rng = np.random.default_rng(1)
    keys, values = rng.zipf(1.1, 6_000_000) % 2000, rng.standard_cauchy(6_000_000)
    table, threads = pa.table({"key": keys, "x": values}), pa.cpu_count()
    stored = aq.sketches(table, "x", "key", tail=tail)
    pa.set_cpu_count(1)
    try:
        assert aq.sketches(table.to_reader(9999), "x", "key", tail=tail) == stored
    finally:
        pa.set_cpu_count(threads)
    q = [0.001, 0.1, 0.5, 0.9, 0.999]
    rows = rows_of(aq.quantiles(stored, "sketch", "key", q))
    assert [row[1] for row in rows] == np.bincount(keys).tolist()
    for key in (1, 2, 5, 30, 200, 1999):
        assert_within_guarantee(values[keys == key], q, rows[key][3:-1], tail=tail)


def test_keys_that_rarely_repeat_still_meet():
    keys = np.tile(np.random.default_rng(0).permutation(400_000), 3)
    result = aq.quantiles(pa.table({"key": keys, "x": np.arange(len(keys))}), "x", "key", 0.5)
    assert result["key"].to_pylist() == list(range(400_000))
    assert set(result["count"].to_pylist()) == {3}
    assert result["p50"].to_pylist() == (keys[:400_000].argsort() + 400_000).tolist()


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_memory_does_not_grow_with_the_rows_of_a_stream():
    program = """if True:
        import numpy as np, pyarrow as pa, adaptive_quantiles as aq
        pa.set_cpu_count(2)
        rng = np.random.default_rng(0)
        keys = np.arange(2**20) % 100
        make = lambda _: pa.record_batch({"key": keys.copy(), "x": rng.random(2**20)})
        for batches in (10, 50):
            reader = pa.RecordBatchReader.from_batches(make(0).schema, map(make, range(batches)))
            assert sum(aq.quantiles(reader, "x", "key")["count"].to_pylist()) == batches * 2**20
            print(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0])
    """
    short, long = map(int, subprocess.check_output([sys.executable, "-c", program]).split())
    assert long < 1.5 * short  # the 40 more batches are 640 MB


ARROW_KEYS = [
    pa.array([False, True]),
    pa.array([-128, 127], pa.int8()),
    pa.array([1, 2**64 - 1], pa.uint64()),
    pa.array([-1.5, np.inf], pa.float32()),
    pa.array(["", "é"], pa.large_string()),
    pa.array(["a", "a" * 20], pa.string_view()),
    pa.array([b"\0", b"\0\0"]),
    pa.array([b"abc", b"abd"], pa.binary(3)),
    pa.array([Decimal("-1.5"), Decimal("1.5")]),
    pa.array([dt.date(1960, 1, 1), dt.date(2026, 1, 1)]),
    pa.array([dt.time(1), dt.time(2)]),
    pa.array([1, 2], pa.timestamp("ms", "Europe/Prague")),
    pa.array([1, 2], pa.duration("s")),
    pa.array([uuid.UUID(int=1).bytes, uuid.UUID(int=2).bytes], pa.uuid()),
    pa.array([{"a": 1, "b": "x"}, {"a": 1, "b": None}]),
    pa.array([[], [None, 1.0]]),
    pa.array([[1, 2], [2, 1]], pa.list_(pa.int8(), 2)),
    pa.array([[("a", 1)], [("a", 2)]], pa.map_(pa.string(), pa.int8())),
]


@pytest.mark.parametrize("pair", ARROW_KEYS, ids=lambda pair: str(pair.type))
def test_any_arrow_type_is_a_key_and_keeps_its_type(pair):
    null = pa.nulls(1, pair.type)
    key = pa.concat_arrays([pair[:1], pair[1:], null, pair, pair[1:], null])[1:]
    result = aq.quantiles(pa.table({"key": key, "x": range(6)}), "x", "key", [])
    assert result["key"].type == pair.type
    low, high = pair.to_pylist()
    assert rows_of(result) == [(low, 1, 2, 2), (high, 3, 0, 4), (None, 2, 1, 5)]


def test_zeros_are_one_key_and_nans_another():
    odd_nan = np.array([0xFFF8000000000001], np.uint64).view(float)[0]
    table = pa.table({"key": [-0.0, np.nan, None, 0.0, odd_nan], "x": range(5)})
    assert [row[1:] for row in rows_of(aq.quantiles(table, "x", "key", []))] == [
        (2, 0, 3),
        (2, 1, 4),
        (1, 2, 2),
    ]


def test_dictionaries_may_differ_between_batches_and_repeat_their_entries():
    chunks = [
        pa.DictionaryArray.from_arrays([0, 1, 2, None], ["b", "a", "b"]),
        pa.DictionaryArray.from_arrays([0, 1, 2], ["a", None, "c"]),
    ]
    result = aq.quantiles(
        pa.table({"key": pa.chunked_array(chunks), "x": range(7)}), "x", "key", []
    )
    assert rows_of(result) == [("a", 2, 1, 4), ("b", 2, 0, 2), ("c", 1, 6, 6), (None, 2, 3, 5)]


@pytest.mark.parametrize(
    ("dtype", "order"), [(pl.Categorical, ["a", "z"]), (pl.Enum(["z", "unused", "a"]), ["z", "a"])]
)
def test_polars_categories_keep_their_type_and_order(dtype, order):
    frame = pl.DataFrame({"key": pl.Series(["z", "a", "z"], dtype=dtype), "x": [1, 2, 3]})
    for table in (frame, frame.lazy()):
        result = aq.quantiles(table, "x", "key")
        assert (result["key"].dtype, result["key"].to_list()) == (dtype, order)


def test_duckdbs_decimals_intervals_and_enums_are_read_as_they_are_meant():
    relation = duckdb.connect().sql(
        "SELECT 'b'::ENUM('b', 'a') AS key, (i / 10)::DECIMAL(9, 1) AS cost, "
        "to_hours(i) + to_days(1) AS took, to_months(i::INT) AS term FROM range(1, 8) AS t(i)"
    )
    assert rows_of(aq.quantiles(relation, "cost", "key", 0.4)) == [("b", 7, 0.1, 0.3, 0.7)]
    assert aq.quantiles(relation, "took")["max"][0].as_py() == dt.timedelta(hours=31)
    with pytest.raises(ValueError, match="'term': an interval of months"):
        aq.quantiles(relation, "term")


def test_dates_give_dates():
    days = [dt.date(1960, 1, 1), dt.date(2026, 1, 2), dt.date(2026, 1, 3)]
    assert rows_of(aq.quantiles(pl.DataFrame({"day": days}), "day", q=0.5)) == [(3, *days)]


def test_a_datasets_folders_are_keys_and_its_filter_holds(tmp_path):
    table = REQUESTS.rename_columns(["endpoint", "status", "latency", "size"])
    pq.write_to_dataset(table, tmp_path, ["status"])
    dataset = ds.dataset(tmp_path, partitioning="hive").filter(ds.field("size") > 3)
    expected = exact_rows(table.filter(ds.field("size") > 3), ["status"], "latency", [0.5])
    assert rows_of(aq.quantiles(dataset, "latency", "status", 0.5)) == expected


STORED = aq.sketches(REQUESTS, "latency", "size")


@pytest.mark.parametrize(
    ("table", "arguments", "error", "message"),
    [
        (REQUESTS, {"column": "latncy"}, ValueError, "did you mean 'latency'"),
        ("requests.parquet", {}, TypeError, "not a path; open it with"),
        (REQUESTS, {"by": pl.col("size")}, TypeError, "works only with a Polars DataFrame"),
        (REQUESTS, {"column": ds.field("latency")}, TypeError, "name of a column, not a"),
        (REQUESTS, {"digit": 3}, TypeError, "'digit'; the sketch's options are .*digits"),
        (REQUESTS, {"q": "p99"}, TypeError, "from 0 to 1, not 'p99'"),
        (REQUESTS.to_pandas(), {"by": "sizes"}, ValueError, "did you mean 'size'"),
        (REQUESTS, {"column": KEYS[0]}, TypeError, "cannot sketch string"),
        (REQUESTS, {"weights": "latency"}, ValueError, "whole numbers"),
        (REQUESTS, {"by": pd.Grouper(key="size")}, TypeError, "Grouper works only in"),
        (pl.from_arrow(REQUESTS), {"by": pd.Grouper(freq="1h")}, TypeError, "dt.truncate"),
        (7, {}, TypeError, "not an int;"),
        (REQUESTS, {"by": [["size"]]}, TypeError, "name of a column"),
        (REQUESTS, {"column": ["size"], "by": "column"}, ValueError, "rename"),
        (REQUESTS, {"dtype": object}, TypeError, "only in a ReqSketch"),
        (REQUESTS.rename_columns(["latency"] * 4), {}, ValueError, "4 columns named 'latency'"),
        (REQUESTS["latency"], {}, TypeError, "use ReqSketch"),
        (REQUESTS.to_pandas().latency, {}, TypeError, "not a pandas Series"),
        ([1, 2], {}, TypeError, "Arrow table, reader or dataset, .*not a list;"),
        (STORED, {"column": "sketch", "weights": "size"}, ValueError, "take no weights"),
        (STORED, {"column": "sketch", "eps": 0.001}, ValueError, "k=256 to k=4096, which is finer"),
        (STORED, {"column": "sketch", "tail": "low"}, ValueError, "have tail='high'"),
        (STORED, {"column": "sketch", "dtype": "timedelta64[s]"}, ValueError, "'float64'"),
        (pa.table({"latency": [b"12"]}), {}, aq.SketchFormatError, "'latency': not a sketch"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_is_named(table, arguments, error, message):
    with pytest.raises(error, match=message):
        aq.quantiles(table, **{"column": "latency"} | arguments)
