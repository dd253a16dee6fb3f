"""Every format, in the order in which they are tried. Importing this loads none of them."""

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

from tracefit.errors import TracefitError, did_you_mean

if TYPE_CHECKING:
    from tracefit.ingest.layout import Layout, Sample
    from tracefit.ingest.options import ReadOptions


@dataclass(frozen=True)
class Format:
    name: str
    title: str
    detector: str | None
    """`module` or `module:function` in this package; the function is `detect` by default. None for binary formats."""
    arrival: str
    duration: str
    config: str = ""
    """The line that makes the server log what a fit needs."""
    aliases: tuple[str, ...] = ()
    log_format: bool = False
    """Whether it reads `--log-format`."""
    generic: bool = False
    """Whether it accepts nearly anything, so that it must come last."""

    def detect(self, sample: "Sample", options: "ReadOptions") -> "Layout | None":
        if self.detector is None:
            return None
        module, _, function = self.detector.partition(":")
        layout: Layout | None = getattr(import_module(f"{__package__}.{module}"), function or "detect")(sample, options)
        return layout

    @property
    def remedy(self) -> str:
        return f"Have {self.title} log durations and fine stamps: {self.config}"


_COLUMNS = ("column arrival, or start or end", "columns wait, service, residence, or start and end")
_EVERY_TRACE = "OTEL_TRACES_SAMPLER=always_on"
_PACKETS = ("the packet's stamp", "original length over --link-rate")

# Formats with a mark of their own come first, then the look-alikes of the combined log, then the generic ones.
FORMATS = (
    Format(
        "otlp",
        "OpenTelemetry",
        "spans.otlp",
        "startTimeUnixNano of server spans",
        "until endTimeUnixNano, as residence",
        _EVERY_TRACE,
        aliases=("opentelemetry", "otel"),
    ),
    Format("jaeger", "Jaeger", "spans.jaeger", "startTime of server spans", "duration, as residence", _EVERY_TRACE),
    Format("zipkin", "Zipkin", "spans.zipkin", "timestamp of server spans", "duration, as residence", _EVERY_TRACE),
    Format(
        "haproxy",
        "HAProxy",
        "haproxy",
        "%tr plus TR (HTTP), or %t (TCP)",
        "wait is Tw; service is the rest of Ta or Tt",
        "option httplog",
        log_format=True,
    ),
    Format(
        "nginx",
        "nginx",
        "nginx",
        "$msec or $time_local (the end) less $request_time",
        "$request_time, as residence",
        'log_format timed \'$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent '
        '"$http_referer" "$http_user_agent" $request_time $msec\'; access_log /var/log/nginx/access.log timed;',
        aliases=("ingress-nginx", "nginx-json", "ltsv"),
        log_format=True,
    ),
    Format(
        "gunicorn",
        "gunicorn",
        "gunicorn",
        "%(t)s (the end) less the duration",
        "%(L)s, %(D)s or %(M)s, as residence",
        '--access-logformat \'%(h)s %(l)s %(u)s %(t)s "%(r)s" %(s)s %(b)s "%(f)s" "%(a)s" %(L)s\'',
        log_format=True,
    ),
    Format(
        "apache",
        "Apache httpd",
        "apache",
        "%t or %{usec}t (the start)",
        "%D in microseconds, as residence",
        'LogFormat "%h %l %u %t \\"%r\\" %>s %b \\"%{Referer}i\\" \\"%{User-Agent}i\\" %D %{usec}t" timed',
        aliases=("httpd",),
        log_format=True,
    ),
    Format(
        "tomcat",
        "Tomcat",
        "apache:detect_tomcat",
        "%{begin:msec}t, or %t (the end) less the duration",
        "%{ms}T or %D, as residence",
        'pattern="%h %l %u %t &quot;%r&quot; %s %b %{ms}T %{begin:msec}t"',
        log_format=True,
    ),
    Format("combined", "Common or combined log", "combined", "the stamp", "none", aliases=("common", "clf")),
    Format("pattern", "Any lines, with --pattern", "pattern", "group arrival, start or end", "groups named by role"),
    Format("jsonl", "JSON Lines", "jsonl", *_COLUMNS, aliases=("ndjson", "json"), generic=True),
    Format("csv", "CSV, TSV or spaced table", "table", *_COLUMNS, aliases=("tsv", "table"), generic=True),
    Format("parquet", "Parquet", None, *_COLUMNS),
    Format("xlsx", "Excel workbook", None, *_COLUMNS, aliases=("excel",)),
    Format("pcap", "pcap capture", None, *_PACKETS),
    Format("pcapng", "pcapng capture", None, *_PACKETS),
)


def format_named(name: str) -> Format:
    names = {alias: entry for entry in FORMATS for alias in (entry.name, *entry.aliases)}
    if (entry := names.get(name.lower().replace("_", "-"))) is None:
        raise TracefitError(f"--format {name}: is not a known format. {did_you_mean(name.lower(), names)}")
    return entry


def remedy(name: str) -> str:
    """The `duration_remedy` of a format."""
    return format_named(name).remedy
