"""`SketchFormatError`, and helpers that word the errors which several packages raise."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class SketchFormatError(ValueError):
    """The bytes are not a stored sketch that this version can read.

    The message says whether they are not a sketch at all, are corrupt, or were written in a newer
    format. It is a subclass of `ValueError`.

    See Also
    --------
    ReqSketch.from_bytes : Restore a sketch from its bytes.

    Examples
    --------
    >>> from adaptive_quantiles import ReqSketch, SketchFormatError
    >>> stored = ReqSketch().update([1, 2, 3]).to_bytes()
    >>> try:
    ...     ReqSketch.from_bytes(stored[:-1])
    ... except SketchFormatError as error:
    ...     print(error)
    corrupt sketch: wrong checksum, so it was truncated or altered
    """


def column_not_found(name: object, columns: Iterable[object]) -> str:
    """Return the message for a missing column, with the closest name or else all the names."""
    known = {str(column).lower(): column for column in columns}
    close = difflib.get_close_matches(str(name).lower(), known, n=1)
    if close:
        return f"column {name!r} not found; did you mean {known[close[0]]!r}?"
    return f"column {name!r} not found; the columns are {', '.join(map(repr, known.values()))}"


@contextmanager
def naming_column(column: object) -> Iterator[None]:
    """Prefix the column's name, unless it is None, to errors about its contents."""
    try:
        yield
    except (TypeError, ValueError, OverflowError) as error:
        if column is not None and len(error.args) == 1:
            error.args = (f"column {column!r}: {error}",)
        raise


def describe_type(thing: object) -> str:
    """Name an object's type for an error message, such as "a pandas DataFrame" or "an int"."""
    library, name = type(thing).__module__.partition(".")[0], type(thing).__name__
    if library not in ("builtins", "adaptive_quantiles"):
        name = f"{library} {name}"
    return f"{'an' if name[0].lower() in 'aeio' else 'a'} {name}"
