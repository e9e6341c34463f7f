"""The inputs that drive every accuracy test and the accuracy study. All but one are synthetic."""

from functools import cache
from pathlib import Path

import numpy as np

_ROOT = Path(__file__).resolve().parents[2]
BUILT_PLANETLAB = _ROOT / "data" / "planetlab"  # where benchmarks/planetlab_data.py writes
_PLANETLAB_BESIDE_CLONE = _ROOT.parent / "shared" / "data" / "planetlab"
PLANETLAB = BUILT_PLANETLAB if BUILT_PLANETLAB.is_dir() else _PLANETLAB_BESIDE_CLONE
NO_PLANETLAB = "the PlanetLab data is missing; docs/accuracy.md says how to build it"


def _zoom_in(n, _):
    """0, n - 1, 1, n - 2, ...: each pair lies inside the one before."""
    steps = np.arange(n)
    return np.where(steps % 2, n - 1 - steps // 2, steps // 2)


def _bimodal(n, rng):
    return np.where(rng.random(n) < 0.97, rng.normal(20, 2, n), rng.normal(900, 80, n))


SYNTHETIC = {
    "sorted": lambda n, _: np.arange(n),
    "reversed": lambda n, _: np.arange(n)[::-1],
    "random": lambda n, rng: rng.random(n),
    "zoom-in": _zoom_in,
    "zoom-out": lambda n, rng: _zoom_in(n, rng)[::-1],
    "heavy-tailed": lambda n, rng: 1 + rng.pareto(1.2, n),
    "bimodal": _bimodal,
    "few distinct": lambda n, rng: rng.geometric(0.4, n),
    "constant": lambda n, _: np.full(n, 7),
}
NAMES = [*SYNTHETIC, "planetlab"]


def values(name, n, seed=0):
    """`n` float64 values. PlanetLab gives its first `n`, and skips the test if it is absent."""
    if name == "planetlab":
        return planetlab_times()[:n]
    return SYNTHETIC[name](n, np.random.default_rng(seed)).astype(np.float64)


def planetlab_folder():
    """The folder of the PlanetLab data. The test is skipped if it is absent."""
    import pytest

    if not PLANETLAB.is_dir():
        pytest.skip(NO_PLANETLAB)
    return PLANETLAB


@cache
def planetlab_times():
    import pyarrow.parquet

    return pyarrow.parquet.read_table(planetlab_folder(), columns=["rtt_ms"])["rtt_ms"].to_numpy()
