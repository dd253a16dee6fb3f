"""A link is an interface by its name, whichever sections describe it, or one device of a capture on `any`."""

from collections.abc import Sequence

import polars as pl

from tracefit.ingest.capture.container import INTERFACES, Interface
from tracefit.ingest.capture.packets import UNKNOWN


def with_links(flows: pl.DataFrame, interfaces: Sequence[Interface]) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Adds `link` to the flows. The second table has each link's `label`, and each `number` that it goes by."""
    key = pl.col("device").cast(pl.Int64) * INTERFACES + pl.col("interface")
    on_device = pl.col("device") > 0
    position = pl.col("interface")
    label = pl.lit(pl.Series([interface.label for interface in interfaces])).gather(position)
    number = pl.lit(pl.Series([interface.number for interface in interfaces])).gather(position)
    links = (
        flows.select(key=key.unique())
        .with_columns(interface=pl.col("key") % INTERFACES, device=pl.col("key") // INTERFACES)
        .with_columns(
            label=pl.when(on_device).then(pl.format("ifindex {}", "device")).otherwise(label),
            number=pl.when(on_device).then("device").otherwise(number),
        )
        .with_columns(link=pl.col("label").rank("dense") - 1)
        .sort("link", "number")
    )
    return flows.with_columns(link=key.replace_strict(links["key"], links["link"])), links


def labels_of(links: pl.DataFrame) -> list[str]:
    """By `link`."""
    return links["label"].unique(maintain_order=True).to_list()


def stated_rates(flows: pl.DataFrame, interfaces: Sequence[Interface]) -> set[int]:
    """The bit rates of the flows' interfaces, with 0 for any that states none."""
    stated = pl.when("inferred").then(UNKNOWN).otherwise("direction")
    sides = flows.select((3 * pl.col("interface") + stated).unique()).to_series()
    return {interfaces[side // 3].rates[side % 3] for side in sides}


def drops_among_kept(flows: pl.DataFrame, interfaces: Sequence[Interface]) -> int:
    """Nothing is known of a dropped packet, so a selection gets its share of its interfaces' drops."""
    if flows["kept"].all():
        return sum(interface.drops for interface in interfaces)
    counts = flows.group_by("interface").agg(pl.col("packets").filter("kept").sum().alias("kept"), pl.sum("packets"))
    return sum(-(-interfaces[position].drops * kept // total) for position, kept, total in counts.iter_rows())
