import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
os.environ["MPLBACKEND"] = "agg"  # Matplotlib must not open windows

ENGINE_FIXTURES = {"spark", "dask_client", "fragile_client"}
ENGINE_CHOICES = {"spark", "hadoop", "cluster"}
ENGINE_FILES = ("spark_udaf/", "test_clusters.py")
# Parts of the paths and names of the slowest other tests.
SLOW = (
    "render/test_page.py",
    "reading/test_limits.py",
    "test_results_do_not_depend_on_the_secret",
    "test_memory_does_not_grow",
    "test_no_buffer_grows",
    "test_both_decoders_give_damaged_bytes",
    "test_long_streams_meet_the_guarantee",
    "test_unchanged_runs_raise_no_more_false_alarms",
)
# `make check` runs these only on the compiled kernels.
SLOW_ON_NUMPY = ("test_guarantee.py", "test_compactor.py", "format/test_body.py", "/tables/")


def pytest_itemcollected(item):
    """Marks what `make check` leaves out."""
    given = getattr(item, "callspec", None)
    choices = (
        {value for value in given.params.values() if isinstance(value, str)} if given else set()
    )
    path = item.path.relative_to(Path(__file__).parent).as_posix()
    if (
        ENGINE_FIXTURES & set(item.fixturenames)
        or ENGINE_CHOICES & choices
        or any(part in path for part in ENGINE_FILES)
    ):
        item.add_marker("engine")
    slow = SLOW + SLOW_ON_NUMPY if "numpy" in choices else SLOW
    if any(part in f"{path}::{item.name}" for part in slow):
        item.add_marker("slow")


@pytest.fixture(autouse=True)
def close_figures():
    """Close the figures that a test or an example drew, as pyplot keeps them all."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(scope="session")
def planetlab():
    from tests.support.catalogue import planetlab_folder

    return planetlab_folder()


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    from pyspark.sql import SparkSession

    os.environ["PYSPARK_PYTHON"] = sys.executable
    session = (
        SparkSession.builder.master("local[2,2]")  # a failed task gets a second try
        .config("spark.sql.session.timeZone", "UTC")
        .config("spark.sql.shuffle.partitions", 2)
        .config("spark.sql.warehouse.dir", str(Path(tmp_path_factory.mktemp("warehouse"))))
        .config("spark.driver.bindAddress", "127.0.0.1")
        .config("spark.driver.host", "127.0.0.1")
        .config("spark.driver.memory", "2g")
        # The tests' jobs are too short to repay the full JIT.
        .config("spark.driver.extraJavaOptions", "-XX:TieredStopAtLevel=1")
        .config("spark.ui.enabled", False)
        .config("spark.ui.showConsoleProgress", False)
        .getOrCreate()
    )
    session.sparkContext.setLogLevel("OFF")
    yield session
    session.stop()
