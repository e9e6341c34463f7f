"""Options from the TOML file of --config."""

import re
import shlex
from pathlib import Path

import pytest

from tests.support.command import parquet, refusal, run
from tests.support.reading import write

BASE = "value = 'took_ms'\nformat = 'json'\n"


@pytest.fixture
def configured(tmp_path):
    """Returns the arguments of a run with these settings."""
    path = parquet(tmp_path / "a", key=["a", "b"], zone="eu", took_ms=[1, 900])
    return lambda text: (path, "--config", write(tmp_path / "a.toml", BASE + text))


def test_every_kind_of_option_can_come_from_the_file(configured):
    path, *config = configured("")
    settings = f"""
        paths = ['{path}']
        by = 'key'
        slo = ['p50<2ms where key=a', 'max<1s']
        percentiles = [50, 99.5]
        confidence = 0.9
        skip_invalid = true
        max-slowdown = []
        eps = 0.1
        top = 5
        sort = 'max'
    """
    configured(settings)
    report = run(*config).json
    assert [slo["verdict"] for slo in report["slos"]] == ["pass", "pass"]
    assert [(row["key"], row["p99.5"]) for row in report["rows"]] == [("b", 900), ("a", 1)]
    assert report["confidence"] == 0.9


def test_the_paths_come_from_the_command_line_or_else_from_the_file(configured):
    path, *config = configured("")
    assert "Missing argument 'PATH...'" in refusal(*config)
    configured("paths = ['absent.csv']")
    assert "absent.csv" in refusal(*config)
    assert run(path, *config).json["rows"][0]["count"] == 2


def test_the_command_line_wins(configured):
    flags = configured("by = ['key']\nslo = ['max<1']\nstrict = true")
    assert "--strict needs a unit" in refusal(*flags)
    run(*flags, "--no-strict", code=1)
    report = run("--by", "zone", *flags, "--slo", "max<1s").json
    assert (report["keys"], len(report["slos"])) == (["zone"], 1)


@pytest.mark.parametrize(
    ("setting", "typed"),
    [
        ("by = 'key'", ("--overall",)),
        ("overall = true", ("--by", "zone")),
        ("eps = 0.1", ("--k", 8)),
        ("master = 'local'", ("--engine", "dask")),
    ],
)
def test_it_also_wins_over_a_setting_that_contradicts_it(configured, setting, typed):
    assert len(run(*configured(setting), *typed).json["rows"]) == 1


@pytest.mark.parametrize(
    ("setting", "reason"),
    [
        ("slos = []", "did you mean 'slo'?"),
        ("config = 'b.toml'", "no such option"),
        ("[gate]\nslo = []", "not in a [table]"),
        ("strict = 'no'", "must be true or false"),
        ("top = true", "must be a whole number"),
        ("top = 1.5", "must be a whole number"),
        ("top = -1", "not in the range"),
        ("window = 5", "must be text"),
        ("time = ['a']", "must be text"),
        ("by = [1]", "or an array"),
        ("slo = 'fast'", "cannot read 'fast'"),
        ("unit = 'weeks'", "is not one of"),
        ("skip-invalid = true\nskip_invalid = false", "set twice"),
        ("slo = p99", "not valid TOML"),
    ],
)
def test_a_bad_setting_is_refused_with_the_name_of_the_file(configured, setting, reason):
    message = refusal(*configured(setting))
    assert reason in message
    assert "a.toml" in message


def test_a_file_that_cannot_be_read_is_refused(tmp_path):
    assert "No such file" in refusal("a.csv", "--config", tmp_path / "absent.toml")
    assert "not valid TOML" in refusal("a.csv", "--config", write(tmp_path / "b", b"\xff\xfe"))


def test_the_ci_example_of_the_manual_passes_and_then_catches_failures(tmp_path, monkeypatch):
    manual = (Path(__file__).parents[3] / "docs" / "reports.md").read_text()
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "latency.toml", re.search(r"(?s)```toml\n(.*?)```", manual)[1])
    good = "endpoint,latency_ms,status\n" + "/search,20,200\n/checkout,30,200\n" * 1000
    write(tmp_path / "monday.csv", good)
    run(*shlex.split(re.search(r"latency-report (.* --save baseline.parquet)", manual)[1]))
    gate = shlex.split(re.search(r"(?s)latency-report (results.csv .*?) >>", manual)[1])
    for failures, code in ((0, 0), (20, 1)):
        write(tmp_path / "results.csv", good + "/checkout,2,503\n" * failures)
        assert ("**BREACH**" in run(*gate, "--overwrite", code=code).out) == bool(code)
