"""The keys of a pipeline file. Later releases must accept every one of them."""

import json
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

VERSION = 1
SERVICE_NAME = r"^\w([\w.-]{0,58}\w)?$"

Texts = str | list[str]
Quantity = str | float


class _Table(BaseModel):
    model_config = ConfigDict(
        extra="forbid", strict=True, frozen=True, allow_inf_nan=False, defer_build=True, use_attribute_docstrings=True
    )


class WhatIfTable(_Table):
    """A change to predict for, as in `tracefit predict`."""

    load: float | None = None
    """A multiple of the window's traffic."""
    arrival_rate: Quantity | None = None
    """A mean rate such as "90/s"."""
    servers: int | None = None
    """Another server count."""
    speed: float = 1.0
    """How many times as fast the servers work."""
    buffer: int | None = None
    """Places to wait in, beyond which requests are lost."""


class ServiceTable(_Table):
    """One queue to watch. The keys from `format` on are the keywords of `tracefit.fit`."""

    source: Texts | None = None
    """Files, globs or folders, relative to the pipeline file."""
    objectives: Texts = Field(default_factory=list)
    """Such as "p95<200ms" or "utilization<70%"."""
    what_ifs: dict[str, WhatIfTable] = Field(default_factory=dict)
    """Changes to predict for, by name."""
    url: str | None = None
    """What the k6 export aims at. tracefit itself never opens it."""
    stale_after: str | None = None
    """How far short of the window's start or end the log may stop: a duration, or "never" to skip this check."""
    format: str | None = None
    """Overrides detection; `tracefit formats` lists the names."""
    log_format: str | None = None
    """The server's own nginx log_format or Apache LogFormat string."""
    pattern: str | None = None
    """A regular expression whose groups are named after roles."""
    columns: dict[str, str] = Field(default_factory=dict)
    """Role to NAME[:UNIT]."""
    tz: str | None = None
    """The zone of stamps that carry none; UTC unless given."""
    date_format: str | None = None
    """The spelling of dates, as for strptime."""
    where: Texts = Field(default_factory=list)
    """Conditions that records must meet, such as "status<500"."""
    by: str | None = None
    """Breaks the fit down, by "class" or "server"."""
    link_rate: Quantity | None = None
    """Service is 8 x size / rate, such as "10Mbps"."""
    wire_overhead: bool = False
    """Adds framing to each packet's size."""
    work_rate: Quantity | None = None
    """Service is size / rate, such as "1500/s"."""
    service_time: Quantity | None = None
    """An assumed mean, for logs that hold arrivals only."""
    service_cv: float | None = None
    """The CV of the assumed service time."""
    servers: int | None = None
    """How many requests are served at once."""
    discipline: str | None = None
    """The order of service, "fifo" or "ps"."""
    model: str | None = None
    """A model to use, such as "M/G/1/50"."""
    confidence: float = 0.95
    """The level of the fit's intervals."""
    seed: int = 0
    """Seeds the few random steps."""


class PipelineFile(_Table):
    """A scheduled capacity report, for `tracefit run`. Paths are relative to this file."""

    version: Literal[1] = 1
    """The version of this file format."""
    title: str | None = None
    """Heads the index page; the file's name unless given."""
    window: str = "yesterday"
    """Such as "yesterday", "last 7 days" or "last hour". With "latest" for "last", it ends where the data does."""
    timezone: str = "UTC"
    """The zone whose days and hours make the windows."""
    output: str | None = None
    """The folder for the index, the reports and the history; out/NAME unless given."""
    keep_reports: str | None = None
    """Removes reports older than this, such as "90d"."""
    keep_history: str | None = None
    """Removes history, and its reports, older than this."""
    exports: dict[str, str] = Field(default_factory=dict)
    """A target of `tracefit export`, and the file to write. With {service} in its name, each service gets one."""
    defaults: ServiceTable = Field(default_factory=ServiceTable)
    """Keys for every service that does not set them itself."""
    services: Annotated[dict[str, ServiceTable], Field(min_length=1)]
    """By name, which is also that of a folder: letters, digits, and . _ - between them."""


def json_schema() -> dict[str, Any]:
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **PipelineFile.model_json_schema()}


if __name__ == "__main__":
    print(json.dumps(json_schema(), indent=2))
