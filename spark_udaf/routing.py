"""Choose between the JVM route and the pandas route, once for each session."""

import sys
import threading
import traceback
import warnings
import weakref
from dataclasses import dataclass, replace
from typing import Literal, get_args

from pyspark.sql import SparkSession

from spark_udaf.jvm import bridge, sessions
from spark_udaf.jvm.connect import ServerRefusedError
from spark_udaf.jvm.jar import JvmUnavailableError

Engine = Literal["auto", "jvm", "pandas"]


@dataclass
class _SessionState:
    problem: str | None  # why the session cannot use the jar, or None if it can
    was_refused: bool = False  # whether the problem is that a Spark Connect server said no
    warned: bool = False


_states: weakref.WeakKeyDictionary[SparkSession, _SessionState] = weakref.WeakKeyDictionary()
_lock = threading.Lock()


def takes_jvm_route(spark: SparkSession, engine: Engine) -> bool:
    """Return whether to take the JVM route. If so, the jar's functions are ready to call."""
    if engine not in get_args(Engine):
        raise ValueError(f"engine must be 'auto', 'jvm' or 'pandas', not {engine!r:.60}")
    if engine == "pandas":
        return False
    with _lock:
        state = _states.get(spark)
        if state is None:
            state = _states[spark] = _prepare(spark)
        elif engine == "jvm" and state.problem and not state.was_refused:
            # The user may have fixed the cause, for example by installing Java.
            state = _states[spark] = replace(_prepare(spark), warned=state.warned)
        elif state.problem is None and bridge.has_jvm(spark):
            bridge.register_prefixed(spark)  # this thread may have a session of its own
        if state.problem is None:
            return True
        if engine == "jvm":
            raise JvmUnavailableError(f"engine='jvm' is not available: {state.problem}")
        if not state.warned:
            state.warned = True
            warnings.warn(
                f"spark_udaf takes the slower pandas route, because {state.problem}. "
                "Pass engine='pandas' to silence this warning.",
                RuntimeWarning,
                stacklevel=_first_outside_frame(),
            )
    return False


def _prepare(spark: SparkSession) -> _SessionState:
    try:
        sessions.prepare(spark)
    except JvmUnavailableError as error:
        return _SessionState(str(error), was_refused=isinstance(error, ServerRefusedError))
    return _SessionState(None)


def _first_outside_frame() -> int:
    """Return the `stacklevel` that makes a warning point at the user's line of code."""
    packages = (
        frame.f_globals.get("__package__") for frame, _ in traceback.walk_stack(sys._getframe(1))
    )
    return next((level for level, name in enumerate(packages, 1) if name != __package__), 1)
