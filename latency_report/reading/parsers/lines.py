"""Parses logs in which each line matches a regular expression. All such formats use it."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import count

import pyarrow as pa
import pyarrow.compute as pc

from latency_report.reading.cells.text import quoted
from latency_report.reading.layout import ParsedRecords
from latency_report.reading.notes import NoteReason
from latency_report.reading.parsers.derived import (
    ColumnFunction,
    DerivingLayout,
    empty_as_null,
    method_and_path,
)
from latency_report.reading.text.head import COLOUR

PREFIX = r"(?:[\w.@-]+ +\| |\[pod/\S+\] )?(?:\d{4}-\d\d-\d\dT\S+ (?:std(?:out|err) [FP] )?)?"
"""What `docker compose logs`, `kubectl logs` and container runtimes may put before a line."""

_SERVER_MESSAGES = "|".join(
    [
        r"\d{4}/\d\d/\d\d \d\d:\d\d:\d\d \[[a-z]+\]",  # nginx's error log
        r"\[\w{3} \w{3} +\d+ [\d:.]+ \d{4}\]|AH\d{5}:",  # Apache's error log
        r"\[(?:NOTICE|WARNING|ALERT)\]",  # HAProxy's messages
        r"[IWEF]\d{4} \d\d:",  # a Kubernetes controller's messages
        r"\S+\.(?:env)?sh: ",  # a container image's start-up scripts
    ]
)
# The parts of a pattern in which a bracket or a letter has another meaning, such as \( or [a-z(].
ESCAPE_OR_CLASS = r"\\.|\[\^?\]?(?:\[:\^?\w+:\]|\\.|[^\]])*\]"
_TOKEN = re.compile(rf"{ESCAPE_OR_CLASS}|\(\?P?<(\w+)>|\((?!\?)", re.DOTALL)


@dataclass(frozen=True, kw_only=True)
class LineLayout(DerivingLayout):
    """The layout of a log with one request on each line.

    A line that does not match `pattern` is malformed if it looks like a request, and is otherwise
    only counted. If there is a column named `request`, the columns `method` and `path` are derived
    from it.
    """

    pattern: str  # in RE2 syntax, with a named group for each of `names`, in order
    names: tuple[str, ...]
    # Completes the message "the line ..." for a malformed line.
    mismatch: str = "does not follow the log's format (see --log-format)"
    request_pattern: str = ""  # finds lines that look like requests; by default all do
    # How to count the unmatched lines that do not look like requests.
    unmatched_reason: NoteReason = NoteReason.NOT_A_REQUEST
    related_pattern: str = ""  # finds those of them that may be requests after all; by default all
    message_pattern: str = ""  # matches the start of the server's own messages
    connection_pattern: str = ""  # finds the lines about connections that carried no HTTP request
    joined_pattern: str = ""  # finds two requests on one line, which `pattern` might take for one
    match_tool_by_columns: bool = False

    @property
    def fields(self) -> tuple[str, ...]:
        return self.names

    def parse_fields(
        self, data: bytes, names: Sequence[str], verbatim: Collection[str]
    ) -> ParsedRecords:
        lines = lines_of(data)
        joined = (
            pc.match_substring_regex(lines, self.joined_pattern) if self.joined_pattern else None
        )
        return self.parse_lines(lines, names, rejected=joined)

    def parse_lines(
        self, lines: pa.Array, names: Sequence[str], rejected: pa.Array | None
    ) -> ParsedRecords:
        """Parse the fields `names`. The lines that `rejected` marks count as unmatched."""
        wanted = {self.names.index(name): name for name in names}
        is_rejecting = rejected is not None and rejected.true_count
        candidates = pc.if_else(rejected, None, lines) if is_rejecting else lines
        fields = pc.extract_regex(candidates, capturing(self.pattern, wanted))
        noted, first_error = self._classify_unmatched(lines.filter(fields.is_null()))
        fields = fields.drop_null()
        found = {name: empty_as_null(fields.field(f"g{place}")) for place, name in wanted.items()}
        return ParsedRecords(pa.table(found), noted, first_error)

    def matches(self, lines: Sequence[str]) -> int:
        """Count the lines that match the pattern."""
        pattern = capturing(self.pattern, ())
        return int(pc.match_substring_regex(pa.array(lines, pa.string()), pattern).true_count)

    @property
    def _derivable(self) -> Mapping[str, ColumnFunction]:
        return {**(method_and_path("request") if "request" in self.names else {}), **self.derived}

    def _classify_unmatched(self, unmatched: pa.Array) -> tuple[dict[NoteReason, int], str | None]:
        """Count unmatched lines by reason, and describe the first malformed one."""
        if not len(unmatched):
            return {}, None
        connections = 0
        if self.connection_pattern:
            is_connection = pc.and_not(
                pc.match_substring_regex(unmatched, self.connection_pattern),
                pc.match_substring_regex(unmatched, self.joined_pattern or "^$"),
            )
            unmatched, connections = (
                unmatched.filter(pc.invert(is_connection)),
                is_connection.true_count,
            )
        messages = "|".join(filter(None, [_SERVER_MESSAGES, self.message_pattern]))
        if self.unmatched_reason is NoteReason.NOT_A_REQUEST:
            messages += r"|\D*$"  # a line with no digits cannot hold a latency
        is_message = pc.match_substring_regex(unmatched, f"^{PREFIX}(?:{messages})")
        rest = unmatched.filter(pc.invert(is_message))
        is_malformed = pc.match_substring_regex(rest, self.request_pattern)
        malformed = rest.filter(is_malformed)
        noted = {
            NoteReason.NOT_A_REQUEST: len(unmatched) - len(rest),
            NoteReason.CONNECTION: connections,
            NoteReason.MALFORMED: len(malformed),
        }
        noted[self.unmatched_reason] = (
            noted.get(self.unmatched_reason, 0) + len(rest) - len(malformed)
        )
        if self.related_pattern:
            is_related = pc.or_(is_malformed, pc.match_substring_regex(rest, self.related_pattern))
            noted[NoteReason.UNRELATED] = is_related.false_count
        example = (
            f"the line {quoted(malformed[0].as_py())} {self.mismatch}" if len(malformed) else None
        )
        return noted, example


def lines_of(data: bytes) -> pa.Array:
    """Split data into its non-blank lines, without terminal colour codes."""
    lines = pc.split_pattern(pa.array([data], pa.string()), "\n").flatten()
    if b"\x1b" in data:
        lines = pc.replace_substring_regex(lines, COLOUR.pattern, "")
    lines = pc.ascii_rtrim(lines, " \r")
    return lines.filter(pc.not_equal(lines, ""))


def field_group(pattern: str) -> str:
    """Wrap a pattern in a group that captures one field. `LineLayout.names` gives its name."""
    return f"(?P<_>{pattern})"


def group_names(pattern: str) -> tuple[str, ...]:
    return tuple(token[1] for token in _TOKEN.finditer(pattern) if token[1])


def capturing(pattern: str, places: Collection[int]) -> str:
    """Rewrite a pattern to capture only the named groups at `places`, as g0, g1 and so on.

    Every captured group slows the match, so only the columns that are needed are captured.
    """
    numbers = count()

    def rewrite(token: re.Match[str]) -> str:
        if not token[0].startswith("("):
            return token[0]
        return f"(?P<g{place}>" if token[1] and (place := next(numbers)) in places else "(?:"

    return _TOKEN.sub(rewrite, pattern)


def outnumbers_json_lines(matches: int, lines: Sequence[str]) -> bool:
    """Test whether some lines matched, and at least as many as are JSON. A log may mix both."""
    return matches > 0 and matches >= sum(line.startswith('{"') for line in lines)
