"""What the user says about how to read a trace."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class ReadOptions:
    """Each field is a keyword of `tracefit.fit` and a key of a pipeline file, so none may be renamed."""

    format: str | None = None
    log_format: str | None = None
    pattern: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    """Role to `NAME[:UNIT]`."""
    tz: str | None = None
    date_format: str | None = None
    since: str | None = None
    until: str | None = None
    where: tuple[str, ...] = ()
    by: str | None = None
    """`class` or `server`; captures offer more ways to split."""
    wire_overhead: bool = False
