"""`progress=True` draws a bar on standard error, and always closes it."""

import subprocess
import sys

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pytest

import adaptive_quantiles as aq
from adaptive_quantiles.tables import running

TABLE = pa.table({"x": np.arange(500.0)})


def in_files(folder, kind="parquet"):
    ds.write_dataset(TABLE, folder, format=kind, max_rows_per_file=200, max_rows_per_group=200)
    return ds.dataset(folder, format=kind)


WITH_TOTAL, WITHOUT = "| 500/500 [", "Sketching: 500 rows ["
SOURCES = {
    "pandas": (lambda _: TABLE.to_pandas(), WITH_TOTAL),
    "Polars": (lambda _: pl.DataFrame(TABLE), WITH_TOTAL),
    "table": (lambda _: TABLE, WITH_TOTAL),
    "batch": (lambda _: TABLE.to_batches()[0], WITH_TOTAL),
    "Parquet": (in_files, WITH_TOTAL),
    "fragment": (lambda folder: next(in_files(folder).get_fragments()), "| 200/200 ["),
    "filtered": (lambda folder: in_files(folder).filter(ds.field("x") >= 0), WITHOUT),
    "CSV": (lambda folder: in_files(folder, "csv"), WITHOUT),
    "scanner": (lambda folder: in_files(folder).scanner(), WITHOUT),
    "reader": (lambda _: TABLE.to_reader(), WITHOUT),
    "lazy Polars": (lambda _: pl.DataFrame(TABLE).lazy(), WITHOUT),
    "DuckDB": (lambda _: duckdb.connect().from_arrow(TABLE), WITHOUT),
}


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(running, "CHUNK_ROWS", 20)


@pytest.mark.parametrize(("make", "shown"), SOURCES.values(), ids=SOURCES)
def test_the_bar_counts_rows_and_has_a_total_where_that_is_cheap(make, shown, tmp_path, capsys):
    aq.quantiles(make(tmp_path), "x", progress=True)
    printed = capsys.readouterr()
    assert shown in printed.err.split("\r")[-1]
    assert not printed.out


def test_the_bar_does_not_change_the_result(capsys):
    quiet = aq.sketches(TABLE, "x")
    assert not capsys.readouterr().err
    assert aq.sketches(TABLE, "x", progress=True) == quiet
    assert WITH_TOTAL in capsys.readouterr().err


@pytest.mark.parametrize("error", [OSError, KeyboardInterrupt])
def test_the_bar_is_closed_when_the_scan_stops_early(error, capsys, monkeypatch):
    add, added = running.RunningMerge.add, []

    def add_until_stopped(merged, partial):
        added.append(add(merged, partial))
        if len(added) > 5:
            raise error

    monkeypatch.setattr(running.RunningMerge, "add", add_until_stopped)
    with pytest.raises(error) as kept:
        aq.quantiles(TABLE, "x", progress=True)
    assert kept.traceback  # which keeps the bar alive, so its destructor has not closed it
    last = capsys.readouterr().err.split("\r")[-1]
    assert "| 100/500 [" in last
    assert last.endswith("\n")


def test_only_the_bar_needs_tqdm(monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    assert aq.quantiles(TABLE, "x")["count"].to_pylist() == [500]
    with pytest.raises(ImportError, match=r"progress=True needs tqdm.*\[tables\]"):
        aq.quantiles(TABLE, "x", progress=True)


def test_a_notebook_without_widgets_gets_a_text_bar_and_no_warning():
    program = """if True:
        import sys, types, pyarrow, adaptive_quantiles

        kernel = types.SimpleNamespace(config={"IPKernelApp": {}})  # how tqdm detects a notebook
        sys.modules["IPython"] = types.SimpleNamespace(get_ipython=lambda: kernel)
        sys.modules["ipywidgets"] = None
        adaptive_quantiles.quantiles(pyarrow.table({"x": [1.0]}), "x", progress=True)
    """
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    assert "Sketching: 100%" in printed
    assert "Warning" not in printed
