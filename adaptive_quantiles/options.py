"""The options of a sketch: checking what users pass, and deciding which sketches can merge.

Released pickles name `Options` and its fields, so neither may be renamed or moved.
"""

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple, TypedDict

from adaptive_quantiles.items import OBJECT, ItemType, Tail

DEFAULT_EPS = 0.01
DEFAULT_DELTA = 0.01
MIN_K = 2
MAX_K = 1 << 20
MAX_DIGITS = 15  # float64 preserves every decimal of up to 15 significant digits

_LOW_TAIL_BELOW = Fraction(1, 10)


class SketchOptions(TypedDict, total=False):
    """The keyword arguments of every function that builds sketches. See `ReqSketch`."""

    eps: float | None
    delta: float | None
    k: int | None
    tail: Tail
    seed: int
    dtype: Any
    digits: int | None


@dataclass(frozen=True, slots=True)
class Options:
    """A sketch's checked options, with eps and delta converted to k."""

    k: int
    tail: Tail
    seed: int
    item_type: ItemType | None  # None until the first values decide it
    digits: int | None = None

    def __post_init__(self) -> None:
        item_type = self.item_type
        if self.digits and item_type and item_type.kind not in ("float64", "timedelta64"):
            raise ValueError(
                f"digits rounds floats and durations, not items of dtype='{item_type}'; "
                "leave it out"
            )

    @staticmethod
    def of(
        eps: float | None = None,
        delta: float | None = None,
        k: int | None = None,
        tail: Tail = "high",
        seed: int = 0,
        dtype: object = None,
        digits: int | None = None,
        **unknown: object,
    ) -> "Options":
        """Check the options that a user passed."""
        for name in unknown:
            known = ", ".join(SketchOptions.__annotations__)
            raise TypeError(
                f"unexpected keyword argument {name!r}; the sketch's options are {known}, "
                "and help() lists the function's other arguments"
            )
        if k is None:
            k = k_for(
                DEFAULT_EPS if eps is None else eps, DEFAULT_DELTA if delta is None else delta
            )
        elif eps is not None or delta is not None:
            raise ValueError("give either k, or eps and delta, but not both")
        elif not is_integer(k) or not MIN_K <= k <= MAX_K or k & (k - 1):
            raise ValueError(f"k must be a power of two from {MIN_K} to {MAX_K}, not {k!r:.60}")
        if tail not in ("high", "low", "both"):
            raise ValueError(f"tail must be 'high', 'low' or 'both', not {tail!r:.60}")
        if digits is not None and (not is_integer(digits) or not 1 <= digits <= MAX_DIGITS):
            raise ValueError(
                f"digits must be a whole number from 1 to {MAX_DIGITS}, not {digits!r:.60}"
            )
        if not is_integer(seed) or not -(1 << 63) <= int(seed) < 1 << 64:
            raise ValueError(f"seed must be an integer that fits in 64 bits, not {seed!r:.60}")
        item_type = None if dtype is None else ItemType.parse(dtype)
        return Options(int(k), tail, int(seed) % (1 << 64), item_type, digits and int(digits))

    def holding(self, item_type: ItemType | None) -> "Options":
        """Return these options with the given item type, unless they already have one."""
        return self if self.item_type else replace(self, item_type=item_type)

    def require_mergeable(self, other: "Options") -> None:
        """Raise ValueError, with advice, unless sketches with these two options can merge."""
        ours, theirs = self.item_type, other.item_type
        advice = "build both with the same options"
        if self.tail != other.tail:
            difference = f"tail={self.tail!r} with one of tail={other.tail!r}"
        elif ours and theirs and not ours.merges_with(theirs):
            difference = f"dtype='{ours}' with one of dtype='{theirs}'"
        elif self.k != other.k:
            difference = f"k={self.k} with one of k={other.k}"
            advice = _shrink_advice(f"k={min(self.k, other.k)}")
        elif self.digits != other.digits:
            difference = f"digits={self.digits} with one of digits={other.digits}"
            advice = _shrink_advice(f"digits={min(filter(None, (self.digits, other.digits)))}")
        else:
            return
        raise ValueError(f"cannot merge a sketch of {difference}; {advice}")


class ShrinkTarget(NamedTuple):
    """The k and digits to shrink a sketch to. None leaves that option unchanged."""

    k: int | None = None
    digits: int | None = None

    @staticmethod
    def of(k: int | None, digits: int | None) -> "ShrinkTarget":
        checked = Options.of(k=k, digits=digits)
        return ShrinkTarget(None if k is None else checked.k, checked.digits)

    def __str__(self) -> str:
        return ", ".join(f"{name}={value}" for name, value in self._asdict().items() if value)

    def applied_to(self, options: Options) -> Options:
        """Return the options after shrinking, or raise ValueError if k or digits would grow."""
        for name, requested, current in zip(
            self._fields, self, (options.k, options.digits), strict=True
        ):
            if requested and current and requested > current:
                raise ValueError(
                    f"cannot shrink a sketch of {name}={current} to {name}={requested}, "
                    f"which is finer; give {name}={current} or less"
                )
        return replace(options, k=self.k or options.k, digits=self.digits or options.digits)


NO_SHRINKING = ShrinkTarget()


def with_tail_for(options: SketchOptions, qs: Iterable[Fraction]) -> SketchOptions:
    """Default to `tail="both"` if any q needs the low tail.

    This is for functions that return only answers. A stored sketch keeps the usual default, so that
    it merges with others.
    """
    if "tail" not in options and any(map(needs_low_tail, qs)):
        return {**options, "tail": "both"}
    return options


def needs_low_tail(q: Fraction) -> bool:
    """Whether a high-tail sketch estimates this q poorly. It knows q = 0, the minimum, exactly."""
    return 0 < q < _LOW_TAIL_BELOW


def _shrink_advice(setting: str) -> str:
    return (
        f"build both with {setting}, or shrink the finer one with shrink({setting}), "
        f"or give {setting} to the rollup or req_merge"
    )


def refuse_objects(options: Options) -> Options:
    """Return the options, or raise TypeError for `dtype=object`, which tables do not support."""
    if options.item_type == OBJECT:
        raise TypeError(
            "tables sketch numbers, times and durations; "
            "strings, bytes and other objects work only in a ReqSketch with dtype=object"
        )
    return options


def k_for(eps: float, delta: float) -> int:
    """Return the k that gives this eps and delta: the paper's K₀."""
    if not isinstance(eps, numbers.Real) or not 0 < eps < 1:
        raise ValueError(f"eps must be above 0 and below 1, not {eps!r:.60}")
    if not isinstance(delta, numbers.Real) or not 0 < delta <= 0.125:
        raise ValueError(f"delta must be above 0 and at most 0.125, not {delta!r:.60}")
    log_inverse_delta = -math.log(delta)
    needed = max(math.sqrt(log_inverse_delta) / eps, 4 * log_inverse_delta)
    if needed > MAX_K:
        raise ValueError(f"eps={eps} and delta={delta} need a k above {MAX_K}; raise eps")
    return 1 << math.ceil(math.log2(needed))


def is_integer(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)
