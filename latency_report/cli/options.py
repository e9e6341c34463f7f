"""The command's options: their help text, their parsing, and the `ReportRun` they describe."""

import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any, TypeVar

import click

from adaptive_quantiles.options import DEFAULT_DELTA, DEFAULT_EPS, Options
from latency_report.analysis.objectives import Objective
from latency_report.analysis.report import AnalysisOptions
from latency_report.analysis.slowdowns import SlowdownLimit
from latency_report.analysis.sorting import SortOrder
from latency_report.cli.config import load_config
from latency_report.cli.run import ReportRun
from latency_report.model import NANOSECONDS, InputOptions
from latency_report.reading.cells.routes import parse_template
from latency_report.units import parse_window

Command = TypeVar("Command", bound=Callable[..., Any])

_SKETCH_OPTIONS = ("eps", "delta", "k", "tail", "digits", "seed")

# --help starts a new section at each of these options.
HELP_SECTIONS = {
    "value": "Reading",
    "percentiles": "Percentiles and verdicts",
    "output_format": "Output",
    "engine": "Engine",
    "eps": "Accuracy",
    "config": "Other",
}


def _parsed_by(parse: Callable[[str], Any]) -> Callable[..., Any]:
    """Make a click callback from a parser that raises ValueError. Repeated values count once."""

    def callback(_context: click.Context, _parameter: click.Parameter, given: Any) -> Any:
        try:
            if isinstance(given, tuple):
                return tuple(dict.fromkeys(map(parse, given)))
            return None if given is None else parse(given)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None

    return callback


def _parse_percentiles(text: str) -> tuple[float, ...]:
    qs = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*[pP]?(\d+\.?\d*|\.\d+)%?\s*", part)
        if match is None or Decimal(match[1]) > 100:
            raise ValueError(f"{part!r} is not a number from 0 to 100; write them as 50,99,99.9")
        qs.append(float(Decimal(match[1]) / 100))
    return tuple(qs)


def _parse_confidence(text: str) -> float:
    if not re.fullmatch(r"0?\.\d+", text) or not 0 < float(text) < 1:
        raise ValueError(f"{text!r} is not above 0 and below 1; write 99% as 0.99")
    return float(text)


def _parse_path(text: str) -> str:
    if not text:
        raise ValueError("the path is empty")
    return text


def _required_paths(context: click.Context, parameter: click.Parameter, given: Any) -> Any:
    """Return the paths from the command line, or else from --config.

    `required=True` will not do, because Click 8.2 ignores the default of an argument that repeats.
    """
    paths = given or (context.default_map or {}).get("paths")
    if not paths:
        raise click.MissingParameter(ctx=context, param=parameter)
    return _parsed_by(_parse_path)(context, parameter, paths)


_PATHS = click.argument("paths", metavar="PATH...", nargs=-1, callback=_required_paths)

# Each of these is named after the field of `InputOptions` that it fills.
_READING_OPTIONS = (
    click.option("--value", metavar="COL", help="The column that holds the latencies."),
    click.option(
        "--by",
        metavar="COL",
        multiple=True,
        help="Group by this column. 'route' is the path with its ids replaced by :id. Repeatable.",
    ),
    click.option(
        "--route",
        metavar="TEMPLATE",
        multiple=True,
        callback=_parsed_by(parse_template),
        help="Give matching paths this route, as in '/tags/:name'. Repeatable.",
    ),
    click.option(
        "--overall", is_flag=True, help="Do not group by JMeter's label or Gatling's name."
    ),
    click.option(
        "--time", metavar="COL", help="The column that holds the timestamps, for --window."
    ),
    click.option(
        "--weight", metavar="COL", help="The column that says how many requests each row counts as."
    ),
    click.option(
        "--where",
        metavar="TEST",
        multiple=True,
        help="Keep only matching rows, as in 'status<500' or 'path~^/api'. "
        "Operators: = != < <= > >= ~ !~. Repeatable.",
    ),
    click.option(
        "--failed",
        metavar="TEST",
        multiple=True,
        help="Count matching rows as failed requests, as in 'status>=500'. Recognised tools need "
        "none. Repeatable: a row fails if it matches any.",
    ),
    click.option(
        "--unit",
        type=click.Choice(list(NANOSECONDS)),
        help="The unit of latencies that are plain numbers.",
    ),
    click.option(
        "--skip-invalid", is_flag=True, help="Skip and count unreadable rows instead of stopping."
    ),
    click.option("--delimiter", metavar="CHAR", help="The character between cells, or 'tab'."),
    click.option(
        "--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark of numbers."
    ),
    click.option("--encoding", metavar="NAME", help="The text encoding, such as cp1251."),
    click.option(
        "--time-format",
        metavar="FORMAT",
        help="s, ms, us or ns since the epoch, or a pattern such as '%d/%m/%Y %H:%M'.",
    ),
    click.option("--columns", metavar="A,B,C", help="Column names for a file that has no header."),
    click.option(
        "--log-format", metavar="FORMAT", help="The log's nginx log_format or Apache LogFormat."
    ),
    click.option(
        "--pattern",
        metavar="REGEX",
        help="Parse each line with this expression. Its named groups become the columns.",
    ),
)


_OTHER_OPTIONS = (
    click.option(
        "--percentiles",
        metavar="LIST",
        default="50,90,99,99.9",
        show_default=True,
        callback=_parsed_by(_parse_percentiles),
        help="The percentiles to report, from 0 to 100, separated by commas.",
    ),
    click.option(
        "--window",
        metavar="LENGTH",
        callback=_parsed_by(parse_window),
        help="Report each time window, such as 30s, 5m, 1h or 1d. Windows are aligned to UTC.",
    ),
    click.option(
        "--slo",
        metavar="TEST",
        multiple=True,
        callback=_parsed_by(Objective.parse),
        help="An objective that every group and window must meet, such as 'p99<250ms', 'max<=2s' "
        "or 'errors<1%'. For only some groups: 'p99<2s where label=export'. Repeatable.",
    ),
    click.option(
        "--baseline",
        metavar="PATH",
        multiple=True,
        callback=_parsed_by(_parse_path),
        help="Compare with an earlier run: raw files or a store. Repeatable.",
    ),
    click.option(
        "--max-slowdown",
        metavar="TEST",
        multiple=True,
        callback=_parsed_by(SlowdownLimit.parse),
        help="Fail if a group is slower than its baseline by more than this, as in 'p99<10%'. "
        "Repeatable.",
    ),
    click.option(
        "--strict/--no-strict",
        help="Exit with 3 for everything that is not shown to pass, and require units on limits.",
    ),
    click.option(
        "--format",
        "output_format",
        type=click.Choice(["table", "csv", "json", "markdown"]),
        default="table",
        show_default=True,
        help="CSV and JSON have every row, with error bounds. Markdown suits a pull request.",
    ),
    click.option(
        "--sort",
        metavar="FIGURE",
        callback=_parsed_by(SortOrder.parse),
        help="Put the rows with the largest figure first: count, total (time), mean, max, errors, "
        "error_rate, or a percentile such as p90.  [default: p99 in tables, the key in CSV and "
        "JSON]",
    ),
    click.option(
        "--top",
        metavar="N",
        type=click.IntRange(min=0),
        default=20,
        help="Show the first N rows of a table; 0 shows all.  [default: 20]",
    ),
    click.option(
        "--html",
        metavar="FILE",
        callback=_parsed_by(_parse_path),
        help="Also write an HTML page with charts, which works offline.",
    ),
    click.option(
        "--junit",
        metavar="FILE",
        callback=_parsed_by(_parse_path),
        help="Also write JUnit XML, with a case for each objective and group.",
    ),
    click.option(
        "--save",
        metavar="STORE",
        callback=_parsed_by(_parse_path),
        help="Also save the sketches as a store: a Parquet file that later runs can read.",
    ),
    click.option(
        "--overwrite", is_flag=True, help="Let --html, --junit and --save replace an existing file."
    ),
    click.option(
        "--engine",
        type=click.Choice(["dask", "spark"]),
        help="The engine that reads the files.  [default: dask]",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Use this Dask cluster."),
    click.option("--master", metavar="URL", help="Use this Spark cluster."),
    click.option(
        "--eps",
        type=float,
        help="The rank error allowed, as a fraction of the samples beyond the percentile.  "
        f"[default: {DEFAULT_EPS}]",
    ),
    click.option(
        "--delta",
        type=float,
        help=f"The probability of an error above --eps.  [default: {DEFAULT_DELTA}]",
    ),
    click.option(
        "--k", type=int, help="Set the sketch size, a power of two, instead of --eps and --delta."
    ),
    click.option(
        "--tail",
        type=click.Choice(["high", "low", "both"]),
        help="Which end of the distribution is accurate.  "
        "[default: high, or both if a percentile is below 10 and no store is used]",
    ),
    click.option(
        "--digits", type=int, help="Round to this many significant digits, for much smaller stores."
    ),
    click.option("--seed", type=int, help="The sketch's random seed.  [default: 0]"),
    click.option(
        "--confidence",
        metavar="FLOAT",
        default="0.99",
        show_default=True,
        callback=_parsed_by(_parse_confidence),
        help="The confidence level of error bounds, verdicts and baseline comparisons.",
    ),
    click.option(
        "--config",
        metavar="FILE",
        is_eager=True,
        expose_value=False,
        callback=load_config,
        help="Read options from a TOML file, as in slo = ['p99<250ms']. The command line wins.",
    ),
)


def with_options(command: Command) -> Command:
    """Add the PATH argument and all the options to a click command."""
    for option in reversed((_PATHS, *_READING_OPTIONS, *_OTHER_OPTIONS)):
        command = option(command)
    return command


def run_from_flags(flags: dict[str, Any]) -> ReportRun:
    """Check the parsed options against each other, and build the run that they describe."""
    sketch_options = {
        name: given for name in _SKETCH_OPTIONS if (given := flags.pop(name)) is not None
    }
    try:
        Options.of(**sketch_options)
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    engine, address = _engine(flags.pop("engine"), flags.pop("scheduler"), flags.pop("master"))
    objectives = tuple({objective.text: objective for objective in flags.pop("slo")}.values())
    slowdowns = tuple({limit.text: limit for limit in flags.pop("max_slowdown")}.values())
    analysis = AnalysisOptions(
        objectives=objectives,
        slowdowns=slowdowns,
        **{name: flags.pop(name) for name in ("percentiles", "confidence", "strict", "sort")},
    )
    files = {name: flags.pop(name) for name in ("baseline", "save", "html", "junit", "overwrite")}
    if slowdowns and not files["baseline"]:
        raise click.UsageError("--max-slowdown needs a --baseline to compare with")
    if files["junit"] and not (objectives or slowdowns):
        raise click.UsageError("--junit needs something to judge; add --slo or --max-slowdown")
    inputs = InputOptions(sketch_options=sketch_options, **flags)
    return ReportRun(inputs, analysis, engine=engine, address=address, **files)


def _engine(name: str | None, scheduler: str | None, master: str | None) -> tuple[str, str | None]:
    """Return the engine's name, and the address of its cluster if there is one."""
    named = {name, "dask" if scheduler else None, "spark" if master else None} - {None}
    if len(named) > 1:
        raise click.UsageError("--scheduler is for Dask and --master for Spark; choose one engine")
    return ("spark", master) if "spark" in named else ("dask", scheduler)
