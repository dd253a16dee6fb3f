"""The reading options that commands share, and the progress bar of a long read."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Annotated

import typer

from tracefit.ingest.options import ReadOptions, parse_columns

_QUIET_SECONDS = 1.0


def _option(flag: str, metavar: str, help: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(flag, metavar=metavar, help=help, show_default=False)
    return option


Traces = Annotated[
    list[str],
    typer.Argument(metavar="TRACE...", help="Files, globs or folders; - is standard input.", show_default=False),
]
FormatName = Annotated[str | None, _option("--format", "NAME", "Skip detection; `tracefit formats` lists the names.")]
LogFormat = Annotated[
    str | None,
    _option("--log-format", "STRING", "The format string of nginx, Apache, Tomcat, gunicorn or HAProxy, as it is."),
]
Pattern = Annotated[str | None, _option("--pattern", "REGEX", "Any other line format; name the groups after roles.")]
Columns = Annotated[
    list[str] | None,
    _option(
        "--column",
        "ROLE=NAME[:UNIT]",
        "Which header, JSON key or position holds a role: arrival, start, end, date, wait, service, residence, size, "
        "class, server or status. Repeatable.",
    ),
]
Zone = Annotated[
    str | None, _option("--tz", "ZONE", "Zone of stamps that carry none, such as Europe/Berlin; else UTC.")
]
DateFormat = Annotated[str | None, _option("--date-format", "FORMAT", "How dates are spelled, such as %d/%m/%Y.")]
Since = Annotated[
    str | None, _option("--since", "TIME", "Keep arrivals from this time: 2026-03-02T10:00, 10:00, 5min or -1h.")
]
Until = Annotated[str | None, _option("--until", "TIME", "Keep arrivals before this time.")]
Where = Annotated[
    list[str] | None,
    _option("--where", "TERM", "Keep records that meet a term, such as 'status<500' or 'class~^/api'. Repeatable."),
]
By = Annotated[
    str | None,
    _option("--by", "FIELD", "Split by class (one shared queue) or server (a queue each); captures offer more."),
]
WireOverhead = Annotated[
    bool, typer.Option("--wire-overhead", help="Add Ethernet's preamble, gap and checksum to each packet's size.")
]


def read_options(
    *,
    format: str | None = None,
    log_format: str | None = None,
    pattern: str | None = None,
    columns: Sequence[str] | None = None,
    tz: str | None = None,
    date_format: str | None = None,
    since: str | None = None,
    until: str | None = None,
    where: Sequence[str] | None = None,
    by: str | None = None,
    wire_overhead: bool = False,
) -> ReadOptions:
    roles = parse_columns(columns or ())
    return ReadOptions(
        format, log_format, pattern, roles, tz, date_format, since, until, tuple(where or ()), by, wire_overhead
    )


@contextmanager
def reading_progress() -> Iterator[Callable[[int, int | None], None] | None]:
    """Yield the `progress` of `read_trace`: a bar on a terminal's standard error, once a read has taken a second."""
    if not sys.stderr.isatty():
        yield None
        return
    started = time.monotonic()
    show: Callable[[int, int | None], None] | None = None

    def progress(done: int, total: int | None) -> None:
        nonlocal show
        if show is None and time.monotonic() - started >= _QUIET_SECONDS:
            show = _start_bar(stack)
        if show:
            show(done, total)

    with ExitStack() as stack:
        yield progress


def _start_bar(stack: ExitStack) -> Callable[[int, int | None], None]:
    from rich.console import Console
    from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn

    columns = ("Reading", BarColumn(), DownloadColumn(), TimeRemainingColumn())
    bar = stack.enter_context(Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False))
    task = bar.add_task("", total=None)
    return lambda done, total: bar.update(task, completed=done, total=total)
