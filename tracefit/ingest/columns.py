"""Which column plays which role: as the user says, or as its name and values show."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

import polars as pl

from tracefit.errors import TracefitError, did_you_mean
from tracefit.ingest.cells import plain_digits, size_unit, to_seconds, to_size
from tracefit.ingest.layout import DURATION_ROLES, EXTRA_ROLES, ROLES, STAMP_ROLES, Field
from tracefit.ingest.sources import UnknownContentError
from tracefit.ingest.stamps import Reading, read_stamps, spelling_of, study
from tracefit.units import SECONDS_PER_UNIT

Cells = Callable[[str], pl.Series]
"""The first values of a column, by name."""

_OWN_NAMES = {
    "arrival": "arrival arrive arrived arrivals submit submitted enqueue enqueued queued received",
    "start": "start started begin servicestart startservice servstart dequeued",
    "end": "end ended finish finished completion completed departure departed serviceend endservice servend",
    "wait": "wait waiting queue queuewait queueing queuing queuedelay",
    "service": "service serv serviceduration",
    "residence": "residence sojourn timeinsystem",
}
_LOOSE_NAMES = {
    "arrival": "timestamp time ts datetime t epoch unixtime eventtime created requesttime logtime utc",
    "residence": "duration latency responsetime elapsed elapsedtime requesttime requestduration timetaken resptime "
    "reqtime rt totaltime took httpduration eventduration",
    "date": "date day",
    "size": "size bytes length len packetsize framelen bytessent bodybytessent bodybytes responsesize",
    "class": "class route endpoint operation category path uri url requesturi urlpath httproute httppath",
    "server": "server upstream backend upstreamaddr",
    "status": "status statuscode httpstatus responsecode httpstatuscode",
    "request": "requestid traceid request job jobid",
    "station": "station stage",
}
_URL_NAMES = {"route", "endpoint", "path", "uri", "url", "requesturi", "urlpath", "httproute", "httppath", "request"}
_SUFFIXES = ("", "time", "at", "timestamp", "ts", "datetime", "duration", "timeutc", "utc", "epoch", "unix")


def name_and_unit(header: str) -> tuple[str, float | None]:
    """`Service time (ms)` is `servicetime`, in units of 0.001 s."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).lower())
    if len(words) > 1 and words[-1] in SECONDS_PER_UNIT and words[-1] not in ("m", "d", "day", "hour"):
        return "".join(words[:-2] if words[-2] == "in" else words[:-1]), SECONDS_PER_UNIT[words[-1]]
    return "".join(words), None


def stated_roles(names: Sequence[str], columns: Mapping[str, str], place: str) -> dict[str, Field]:
    """The fields that `--column` names."""
    roles = {}
    for role, given in columns.items():
        option, wanted, unit = f"--column {role}={given}", str(given).strip(), None
        if role not in ROLES:
            raise TracefitError(f"{option}: {role!r} is not a role. {did_you_mean(role, ROLES)}")
        if find_column(names, wanted) is None and ":" in wanted:
            wanted, word = wanted.rsplit(":", 1)
            unit = size_unit(word) if role == "size" else SECONDS_PER_UNIT.get(word.strip().lower())
            if unit is None and find_column(names, wanted):
                units = "B, kB, MB, KiB, MiB or bit" if role == "size" else "ns, us, ms, s, min, h or d"
                raise TracefitError(f"{option}: {word!r} is not a unit. Use {units}.")
        if (name := find_column(names, wanted)) is None:
            raise TracefitError(f"{place}: has no column {wanted!r} for {option}. {did_you_mean(wanted, names)}")
        plain, header_unit = name_and_unit(name)
        roles[role] = Field(name, unit or (_size_unit(name) if role == "size" else header_unit))
        if role == "class" and plain in _URL_NAMES - {"route", "endpoint"}:
            roles[role] = Field(name, route=True)
    return roles


def find_column(names: Sequence[str], wanted: str) -> str | None:
    if wanted in names:
        return wanted
    if wanted.isdecimal():
        return names[int(wanted) - 1] if 1 <= int(wanted) <= len(names) else None
    for loose in (r"[\s_$%-]", r"\s*[(\[].*[)\]]$|[\s_$%-]"):  # spacing and case, then a unit in brackets too
        squeezed = re.sub(r"[\s_$%-]", "", wanted).lower()
        if found := next((name for name in names if re.sub(loose, "", name).lower() == squeezed), None):
            return found
    return None


def overridden(own: Mapping[str, Field], stated: Mapping[str, Field]) -> dict[str, Field]:
    """A format's roles, with those that the user stated in their place."""
    by_source = {field.source: field for field in own.values() if isinstance(field.source, str)}
    taken = {field.source for field in stated.values() if isinstance(field.source, str)}
    roles = {
        role: field for role, field in own.items() if not (isinstance(field.source, str) and field.source in taken)
    }
    if "lag" in roles and stated.keys() & {"arrival", "residence"}:
        del roles["lag"]
    for role, field in stated.items():
        known = by_source.get(str(field.source))
        roles[role] = replace(known, unit=field.unit or known.unit) if known else field
    return roles


def guess_roles(
    names: Sequence[str], cells: Cells, stated: Mapping[str, Field], place: str, decimal_comma: bool = False
) -> tuple[dict[str, Field], tuple[str, ...]]:
    """Roles for the columns of a table, around those `stated`, and notes on what was assumed."""
    roles, notes = dict(stated), []
    taken = {str(field.source) for field in stated.values()}

    def claim(role: str, wanted: Collection[str], suffixes: Sequence[str] = ("",)) -> bool:
        for plain in () if role in roles else (word + suffix for word in wanted for suffix in suffixes):
            for name, unit in by_name.get(plain, ()):
                if name not in taken and _fits(role, cells(name), decimal_comma, exact=plain == role):
                    route = role == "class" and plain in _URL_NAMES and _are_urls(cells(name))
                    roles[role] = Field(name, _size_unit(name) if role == "size" else unit, route=route)
                    taken.add(name)
                    return True
        return False

    by_name = _by_plain_name(names)
    for role in (*STAMP_ROLES, *DURATION_ROLES):
        claim(role, _OWN_NAMES[role].split(), _SUFFIXES)
    if not roles.keys() & {"arrival", "start"} and not ("end" in roles and roles.keys() & set(DURATION_ROLES)):
        if "end" in roles:
            claim("residence", _LOOSE_NAMES["residence"].split())
        if "residence" in roles and "end" in roles:
            pass
        elif claim("arrival", _LOOSE_NAMES["arrival"].split()) or _claim_only_stamp(names, cells, roles, taken):
            notes.append(
                f"Column {roles['arrival'].source!r} is taken as the arrival time. If it marks the end of each "
                f"request, pass --column end={_quoted(roles['arrival'].source)}."
            )
    if not roles.keys() & set(STAMP_ROLES):
        raise _no_stamp(names, cells, place)
    timed = roles.keys() & {"service", "residence"} or ("end" in roles and roles.keys() & {"arrival", "start"})
    if not timed and claim("residence", _LOOSE_NAMES["residence"].split()):
        stated = {}
    if (field := roles.get("residence")) and field.unit is None and "residence" not in stated:
        notes += _unit_notes(str(field.source), cells(str(field.source)), place, decimal_comma)
    for role in ("date", "size", "class", "server", "status", *EXTRA_ROLES):
        claim(role, _LOOSE_NAMES[role].split())
    return roles, tuple(notes)


def _by_plain_name(names: Sequence[str]) -> dict[str, list[tuple[str, float | None]]]:
    found: dict[str, list[tuple[str, float | None]]] = {}
    for spelled, name in [*((name, name) for name in names), *((n.rsplit(".", 1)[1], n) for n in names if "." in n)]:
        plain, unit = name_and_unit(spelled)
        if unit is None and (sized := re.fullmatch(r"(size|length)(?:in)?(?:[kmg]i?b|bytes|bits|b)", plain)):
            plain = sized[1]
        found.setdefault(plain, []).append((name, unit))
    return found


def _size_unit(header: str) -> float | None:
    words = re.findall(r"[^\W_]+", header)
    return size_unit(words[-1]) if words else None


def _fits(role: str, values: pl.Series, decimal_comma: bool, exact: bool) -> bool:
    """Whether the values could play the role: a column called `service` often holds a name."""
    values = values.drop_nulls()
    if values.dtype == pl.String:
        values = values.filter(~values.str.to_lowercase().is_in(["", "-", "na", "n/a", "nan", "null", "none"]))
    if values.is_empty():
        return exact or role in DURATION_ROLES
    if values.dtype.is_nested() or values.dtype in (pl.Object, pl.Binary):
        return False
    if role in STAMP_ROLES:
        return exact or spelling_of(values) is not None
    if role in DURATION_ROLES:
        return values.dtype not in (pl.Datetime, pl.Date) and to_seconds(values, None, decimal_comma).count() > 0
    if role == "size":
        return to_size(values, None, decimal_comma).count() > 0
    return True


def _are_urls(values: pl.Series) -> bool:
    return bool(values.cast(pl.String).str.contains(r"^(?:[A-Z]+ )?(?:\w+:/)?/").any())


def _stamp_columns(names: Sequence[str], cells: Cells) -> list[str]:
    def holds_stamps(values: pl.Series) -> bool:
        if values.dtype.is_nested() or values.dtype in (pl.Object, pl.Binary):
            return False
        reading = study(values, Reading())
        if reading.kind in (None, "clock", "number"):
            return False
        return reading.kind == "either way" or read_stamps(values, reading).nanos.count() > 0

    return [name for name in names[:50] if holds_stamps(cells(name))]


def _claim_only_stamp(names: Sequence[str], cells: Cells, roles: dict[str, Field], taken: set[str]) -> bool:
    """A table with a header and just one column of dates with times."""
    found = [name for name in _stamp_columns(names, cells) if name not in taken]
    if len(found) != 1 or (found[0].isdigit() and len(names) > 1) or "end" in roles:
        return False
    roles["arrival"] = Field(found[0])
    taken.add(found[0])
    return True


def _no_stamp(names: Sequence[str], cells: Cells, place: str) -> TracefitError:
    example = next(iter(_stamp_columns(names, cells)), names[0] if names else "NAME")
    if all(name.isdigit() for name in names):
        return UnknownContentError(
            f"{place}: is a table of {len(names)} columns without a header, or a log of an unknown format. Name its "
            f"columns by position, for example --column arrival={example} --column service=2:ms, or pass --log-format "
            "or --pattern."
        )
    shown = ", ".join(name[:40] for name in names[:20])
    return UnknownContentError(
        f"{place}: no column is known to hold the arrival time. The columns are: {shown}. "
        f"Name it, for example --column arrival={_quoted(example)}."
    )


def _unit_notes(name: str, values: pl.Series, place: str, decimal_comma: bool) -> list[str]:
    """A response time under a loose name counts as seconds only if it is small and has decimals."""
    plain = name_and_unit(name)[0]
    if plain.startswith(("residence", "sojourn", "timeinsystem")) or values.dtype.is_temporal():
        return []
    if values.dtype == pl.String:
        values = plain_digits(values, decimal_comma)
    numbers = values.cast(pl.Float64, strict=False).fill_nan(None).drop_nulls()
    numbers = numbers.filter(numbers > 0)
    if numbers.is_empty():
        return []
    option = f"--column residence={_quoted(f'{name}:ms')}"
    if (numbers == numbers.floor()).all() or (numbers >= 10).sum() > len(numbers) / 2:
        raise TracefitError(
            f"{place}: column {name!r} states no unit, and {numbers[0]:g} could be seconds, milliseconds or "
            f"microseconds. Say which, for example {option}."
        )
    return [f"Column {name!r} is taken as the response time in seconds. For another unit, pass for example {option}."]


def _quoted(name: object) -> str:
    return str(name) if re.fullmatch(r"[\w.:@-]+", str(name)) else repr(name)
