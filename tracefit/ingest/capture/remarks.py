"""What the user is told about a capture: assumptions, and requests that it cannot meet."""

from collections.abc import Collection, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tracefit.errors import TracefitError
from tracefit.ingest.capture.container import Container
from tracefit.ingest.capture.headers import LINK_TYPES
from tracefit.ingest.capture.names import endpoint_name
from tracefit.ingest.capture.packets import OUT, UNKNOWN
from tracefit.ingest.options import ReadOptions
from tracefit.units import format_count, format_duration

_LISTED = 5


def check_options(name: str, options: ReadOptions) -> None:
    for flag, given in (("column", options.columns), ("log-format", options.log_format), ("pattern", options.pattern)):
        if given:
            raise TracefitError(f"{name}: is a packet capture, to which --{flag} does not apply. Leave it out.")


def check_directions(name: str, flows: pl.DataFrame) -> None:
    if len(flows) and (flows["direction"] == UNKNOWN).all():
        raise TracefitError(
            f"{name}: states no directions, and no one endpoint takes part in most of its traffic. Select one "
            "direction by its addresses, for example --where src=192.0.2.0/24, or capture with tcpdump -Q in."
        )


def check_framing(container: Container, kept: pl.DataFrame) -> None:
    if unknown := {container.interfaces[position].link for position in kept["interface"].unique()} - LINK_TYPES:
        raise TracefitError(
            f"{container.name}: --wire-overhead adds Ethernet's framing, which is not known for link type "
            f"{min(unknown)}. Leave it out, or choose another interface with --where interface=NAME."
        )


def on_hubs(name: str, flows: pl.DataFrame) -> list[str]:
    sends = pl.col("first").filter(direction=OUT).min()
    hubs = (
        flows.filter("inferred")
        .group_by("hub")
        .agg(sends=sends, first=pl.col("first").filter(pl.col("receiver") == pl.col("hub")).min())
    )
    return [
        f"{name}: directions are told from addresses. Out is from {endpoint_name(hub)}, the "
        + (f"source of packet {sends}." if sends else f"destination of packet {first}.")
        for hub, sends, first in hubs.sort("hub").head(_LISTED).iter_rows()
    ]


def on_shared_links(name: str, kept: pl.DataFrame, labels: Sequence[str], by: str | None) -> list[str]:
    links = kept["link"].unique().sort()
    if len(links) < 2 or by in ("server", "interface"):
        return []
    return [
        f"{name}: the packets of {len(links)} interfaces ({listed([labels[link] for link in links])}) are taken as one "
        "link's. Split them with --by server, or choose one with --where interface=NAME."
    ]


def on_rates(name: str, rates: Collection[int]) -> list[str]:
    if len(rates) < 2:
        return []
    stated = listed([f"{rate / 1e6:g} Mbps" if rate else "none" for rate in sorted(rates)])
    return [f"{name}: states different link rates ({stated}), so none is used. Choose an interface or a direction."]


def on_backward_steps(name: str, nanos: NDArray[np.int64], steps: NDArray[np.intp]) -> list[str]:
    largest = format_duration(int((nanos[steps] - nanos[steps + 1]).max()) / 1e9)
    return [f"{name}: the stamps step back {format_count(len(steps), 'time')}, by up to {largest}; packets are sorted."]


def listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_LISTED]) + (", ..." if names[_LISTED:] else "")
