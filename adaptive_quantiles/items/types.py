"""The types of item that a sketch can hold, and the order in which it stores them."""

import datetime
import re
import zoneinfo
from dataclasses import dataclass
from typing import Any, Literal, cast

import numpy as np

from adaptive_quantiles.arrays import Array

Tail = Literal["high", "low", "both"]
Kind = Literal["float64", "int64", "datetime64", "timedelta64", "object"]

UNITS = ("s", "ms", "us", "ns")

_TIME_NAME = re.compile(r"(datetime64|timedelta64)(?:\[(s|ms|us|ns)(?:, *(\S+))?\])?")
_OFFSET = re.compile(r"(?:UTC)?([+-])([01]\d|2[0-3]):([0-5]\d)")
ZONE_NAME = re.compile(r"[A-Za-z0-9_+:/-]{1,255}")


@dataclass(frozen=True, slots=True)
class ItemType:
    """The type of a sketch's items, which users choose with `dtype`.

    Times and durations are stored as *ticks*: int64 counts of `unit`. Zoned times are stored in
    UTC.
    """

    kind: Kind
    unit: str | None = None
    zone: str | None = None

    @staticmethod
    def parse(dtype: object) -> "ItemType":
        if isinstance(dtype, ItemType):
            return dtype
        name = np.dtype(dtype).name if isinstance(dtype, type) else str(dtype)
        if name in ("float64", "int64", "object"):
            return ItemType(cast(Kind, name))
        if name in ("str", "bytes"):
            return OBJECT
        match = _TIME_NAME.fullmatch(name)
        if not match or (match[1] == "timedelta64" and match[3]):
            raise ValueError(
                f"dtype {name!r:.60} is not an item type; use 'float64', 'int64', 'object', or a "
                "time type such as 'timedelta64[us]', 'datetime64[ns]' or 'datetime64[us, UTC]'"
            )
        zone = zone_name(_tzinfo(match[3])) if match[3] else None
        return ItemType(cast(Kind, match[1]), match[2] or "ns", zone)

    def __str__(self) -> str:
        if self.unit is None:
            return self.kind
        return f"{self.kind}[{self.unit}{f', {self.zone}' if self.zone else ''}]"

    @property
    def dtype(self) -> np.dtype[Any]:
        """The NumPy type of the items as users see them."""
        return np.dtype(f"{self.kind}[{self.unit}]" if self.unit else self.kind)

    @property
    def storage(self) -> np.dtype[Any]:
        """The NumPy type in which the items are stored."""
        return np.dtype("int64" if self.unit else self.kind)

    def merges_with(self, other: "ItemType") -> bool:
        """Whether the two types can merge. Zones may differ, as they only affect display."""
        return self is other or (
            (self.kind, self.unit) == (other.kind, other.unit)
            and (self.zone is None) == (other.zone is None)
        )

    def blank(self, shape: tuple[int, ...]) -> Array:
        """Return an array of NaN or NaT, which is how an empty sketch answers."""
        return np.full(shape, "NaT", self.dtype) if self.unit else np.full(shape, np.nan)

    def to_user(self, items: Array) -> Any:
        """Convert an array of `dtype` to a result: a scalar if it is 0-d, with zones applied."""
        if self.zone:
            zone = _tzinfo(self.zone)
            zoned = (_in_zone(instant, zone) for instant in items.flat)
            return np.fromiter(zoned, object).reshape(items.shape)[()]
        return items if items.ndim else items[()] if self.unit else items.item()


FLOAT64 = ItemType("float64")
INT64 = ItemType("int64")
OBJECT = ItemType("object")


@dataclass(frozen=True, slots=True, eq=False)
class Reversed:
    """A wrapper that reverses an object's order, for the low tail."""

    item: Any

    def __lt__(self, other: "Reversed") -> bool:
        return bool(other.item < self.item)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Reversed) and bool(self.item == other.item)


def unwrapped(item: Any) -> Any:
    return item.item if isinstance(item, Reversed) else item


def orient(items: Array, tail: Tail) -> Array:
    """Convert items to *storage order*, in which they ascend towards the accurate end, or back.

    For the low tail, a float x becomes -x, an integer becomes -1 - x, and an object is wrapped in
    `Reversed`. For the high tail and for both tails, nothing changes. This does not sort.
    """
    if tail != "low":
        return items
    if items.dtype == object:
        flipped = (item.item if isinstance(item, Reversed) else Reversed(item) for item in items)
        return np.fromiter(flipped, object, len(items))
    # Unlike plain negation, `0.0 - x` never gives -0.0 and `~x` never overflows.
    return 0.0 - items if items.dtype.kind == "f" else ~items


def zone_name(zone: datetime.tzinfo) -> str:
    """Return the zone's IANA name or fixed offset, or UTC if it has neither."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if isinstance(name, str) and ZONE_NAME.fullmatch(name):
        return name
    offset = zone.utcoffset(None)
    if not offset or offset % datetime.timedelta(minutes=1):
        return "UTC"
    return str(datetime.timezone(offset)).removeprefix("UTC")


def _tzinfo(name: str) -> datetime.tzinfo:
    if name == "UTC":
        return datetime.UTC
    if offset := _OFFSET.fullmatch(name):
        delta = datetime.timedelta(hours=int(offset[2]), minutes=int(offset[3]))
        return datetime.timezone(-delta if offset[1] == "-" else delta)
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"time zone {name!r} is not known here; is tzdata installed?") from None


def _in_zone(instant: np.datetime64, zone: datetime.tzinfo) -> Any:
    try:
        import pandas
    except ImportError:  # fall back to datetime, which has no nanoseconds
        naive = instant.astype("datetime64[us]").item()
        return instant if naive is None else naive.replace(tzinfo=datetime.UTC).astimezone(zone)
    return pandas.Timestamp(instant).tz_localize("UTC").tz_convert(zone)
