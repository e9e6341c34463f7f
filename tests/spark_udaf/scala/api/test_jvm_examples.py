"""Compile the Scala and Java examples against the jar, and run each in a JVM of its own."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pyspark
import pytest

from spark_udaf.jvm.jar import cached_jar, find_java
from tests.support.spark_sessions import QUIET

ROOT = Path(__file__).parents[4]
EXAMPLES = ROOT / "examples" / "jvm"
SPARK = Path(os.environ.get("SPARK_HOME") or Path(pyspark.__file__).parent)
PER_ENDPOINT = [
    r"\|req_quantile\(latency, array\(0\.99, 0\.999\)\)\|",
    r"/checkout\| +25000\| +\[990\.0, 999\.0\]\|",
    r"/search\| +75000\| +\[989\.99, 998\.99\]\|",
]
COLUMN_BEFORE_SESSION = """
import org.apache.spark.sql.*;

public class Early {
  public static void main(String[] args) {
    Column median = adaptivequantiles.functions.req_quantile(new Column("id"), 0.5);
    SparkSession spark = SparkSession.builder().getOrCreate();
    System.out.println("median " + spark.range(100).agg(median).first().get(0));
    spark.stop();
  }
}
"""


def run(*command, cwd=None):
    """Return what the command printed, on standard output and on standard error."""
    environment = os.environ | {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}
    result = subprocess.run(command, capture_output=True, text=True, env=environment, cwd=cwd)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout, result.stderr


def classpath(*parts):
    return os.pathsep.join(map(str, [cached_jar(), *parts]))


def compile_java(source, libraries, folder):
    if not (javac := shutil.which("javac")):
        pytest.skip("needs a JDK")
    run(javac, "-cp", classpath(libraries), "-d", folder, source)


def as_jar(classes):
    archive = Path(shutil.make_archive(classes, "zip", classes))
    return archive.rename(archive.with_suffix(".jar"))


def submit(name, application):
    settings = [part for item in QUIET.items() for part in ("--conf", "=".join(item))]
    command = [SPARK / "bin" / "spark-submit", "--master", "local[2]", "--jars", cached_jar()]
    return run(*command, *settings, "--class", name, application, cwd=application.parent)[0]


def assert_prints(output, patterns):
    for pattern in patterns:
        assert re.search(pattern, output), output


def test_the_scala_example_compiles_without_a_warning_and_prints_its_percentiles(tmp_path):
    scalac = ["-cp", classpath(SPARK / "jars" / "*"), "scala.tools.nsc.Main", "-usejavacp"]
    files = ["-d", tmp_path / "example.jar", EXAMPLES / "ScalaPercentiles.scala"]
    warnings = run(find_java(), "-XX:TieredStopAtLevel=1", *scalac, "-Xlint", *files)
    assert warnings == ("", "")
    output = submit("ScalaPercentiles", tmp_path / "example.jar")
    assert_prints(output, [*PER_ENDPOINT, r"\[900, 101\]", r"p99\.9 of 100000 requests: 999\.0"])


def test_the_java_example_prints_its_percentiles(tmp_path):
    compile_java(EXAMPLES / "JavaPercentiles.java", SPARK / "jars" / "*", tmp_path / "classes")
    output = submit("JavaPercentiles", as_jar(tmp_path / "classes"))
    assert_prints(output, [*PER_ENDPOINT, r"\|999\.0\|\[99000, 99900\]\|"])


def test_a_column_can_be_built_before_any_session_exists(tmp_path):
    (tmp_path / "Early.java").write_text(COLUMN_BEFORE_SESSION)
    compile_java(tmp_path / "Early.java", SPARK / "jars" / "*", tmp_path / "classes")
    assert_prints(submit("Early", as_jar(tmp_path / "classes")), [r"median 49\.0"])


def test_the_sketch_needs_only_the_scala_library(tmp_path):
    (library,) = (SPARK / "jars").glob("scala-library-*.jar")
    compile_java(EXAMPLES / "WithoutSpark.java", library, tmp_path)
    output, _ = run(find_java(), "-cp", classpath(library, tmp_path), "WithoutSpark")
    printed = dict(line.split(": ") for line in output.splitlines())
    lower, upper = map(float, printed.pop("median within").strip("[]").split(","))
    assert 490 < lower < 500 < upper < 510
    assert printed == {"p99.9": "999.0", "over 995 ms": "500", "slowest": "[101]", "mean": "500"}


def test_the_manuals_samples_are_parts_of_the_examples():
    page = (ROOT / "docs" / "jvm.md").read_text()
    samples = re.findall(r"^```(scala|java)\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    assert samples
    for language, sample in samples:
        code = " ".join(" ".join(p.read_text().split()) for p in EXAMPLES.glob(f"*.{language}"))
        for paragraph in sample.split("\n\n"):
            assert " ".join(paragraph.split()) in code
