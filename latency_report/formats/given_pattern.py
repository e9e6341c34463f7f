"""Any text with one request on each line, parsed by --pattern. Its named groups are the columns."""

import re

import pyarrow as pa
import pyarrow.compute as pc

from latency_report.errors import ReportError
from latency_report.model import InputOptions
from latency_report.reading.cells.numbers import unit_in_name
from latency_report.reading.notes import NoteReason
from latency_report.reading.parsers.lines import ESCAPE_OR_CLASS, LineLayout, group_names
from latency_report.reading.text.head import FileHead

_HTTP_REQUEST = r"\b(?:GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS) (?:/|https?:)|\bHTTP/\d"
_NO_ANSWER = r"time[d _-]*out|deadline|fail|abort|cancel"
# An escape, a class of characters, or a letter that may be absent.
_NOT_FIXED = re.compile(r"\\[pPx]\{\w+\}|" + ESCAPE_OR_CLASS + r"|\w(?=[?*{])")
_INNERMOST_GROUP = re.compile(r"\([^()]*\)")


def recognise(head: FileHead, options: InputOptions) -> LineLayout | None:
    if options.pattern is None:
        return None
    names = group_names(options.pattern)
    if not names or len(set(names)) < len(names):
        raise ReportError(
            "--pattern needs a group for each column, each with a name of its own, as in "
            r"'took (?P<latency_ms>\S+)'"
        )
    values = names if len(names) == 1 else list(filter(unit_in_name, names))
    layout = LineLayout(
        pattern=options.pattern,
        names=names,
        value=values[0] if len(values) == 1 else None,
        request_pattern=_HTTP_REQUEST,
        unmatched_reason=NoteReason.UNMATCHED,
        related_pattern=f"(?i){_NO_ANSWER}|{'.*'.join(_fixed_words(options.pattern))}",
        mismatch="looks like a request, but does not match --pattern",
    )
    try:
        pc.match_substring_regex(pa.array([""]), options.pattern)
    except pa.ArrowInvalid as error:
        raise ReportError(f"--pattern is not valid RE2 syntax: {error}") from None
    return layout


def _fixed_words(pattern: str) -> list[str]:
    """Return the words of three or more letters that every matching line has, in order."""
    text = _NOT_FIXED.sub(" ", pattern)
    while _INNERMOST_GROUP.search(text):
        text = _INNERMOST_GROUP.sub(" ", text)
    return [] if "|" in text else re.findall(r"[^\W\d_]{3,}", text)
