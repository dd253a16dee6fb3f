"""What the user says about how to read a trace."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from tracefit.errors import TracefitError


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


def parse_columns(terms: str | Sequence[str]) -> dict[str, str]:
    """From `ROLE=NAME[:UNIT]` terms to `ReadOptions.columns`."""
    roles: dict[str, str] = {}
    for given in several(terms):
        role, _, name = (part.strip() for part in given.partition("="))
        if not role or not name:
            raise TracefitError(f"--column {given}: write ROLE=NAME or ROLE=NAME:UNIT, such as service=elapsed:ms.")
        if roles.setdefault(role.lower(), name) != name:
            raise TracefitError(f"--column {given}: {role} is already {roles[role.lower()]!r}. Give each role once.")
    return roles


def several(terms: str | Sequence[str]) -> tuple[str, ...]:
    return (terms,) if isinstance(terms, str) else tuple(terms)
