"""A link is an interface by its name, whichever sections describe it, or one device of a capture on `any`."""

from collections.abc import Sequence

import polars as pl

from tracefit.ingest.capture.container import Interface


def with_links(flows: pl.DataFrame, interfaces: Sequence[Interface]) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Adds `link` to the flows. The second table has each link's `label`, and each `number` that it goes by."""
    on_device = pl.col("device") > 0
    position = pl.col("interface")
    label = pl.lit(pl.Series([interface.label for interface in interfaces])).gather(position)
    number = pl.lit(pl.Series([interface.number for interface in interfaces])).gather(position)
    links = (
        flows.select("interface", "device")
        .unique()
        .with_columns(
            label=pl.when(on_device).then(pl.format("ifindex {}", "device")).otherwise(label),
            number=pl.when(on_device).then("device").otherwise(number),
        )
        .with_columns(link=pl.col("label").rank("dense") - 1)
        .sort("link", "number")
    )
    joined = flows.join(links.drop("label", "number"), on=["interface", "device"], maintain_order="left")
    return joined, links


def labels_of(links: pl.DataFrame) -> list[str]:
    """By `link`."""
    return links["label"].unique(maintain_order=True).to_list()


def stated_rates(flows: pl.DataFrame, interfaces: Sequence[Interface]) -> set[int]:
    """The bit rates of the flows' interfaces, with 0 for any that states none."""
    sides = flows.select("interface", pl.when("inferred").then(0).otherwise("direction").alias("direction")).unique()
    return {interfaces[position].rates[direction] for position, direction in sides.iter_rows()}


def drops_among_kept(flows: pl.DataFrame, interfaces: Sequence[Interface]) -> int:
    """Nothing is known of a dropped packet, so a selection gets its share of its interfaces' drops."""
    if flows["kept"].all():
        return sum(interface.drops for interface in interfaces)
    counts = flows.group_by("interface").agg(pl.col("packets").filter("kept").sum().alias("kept"), pl.sum("packets"))
    return sum(-(-interfaces[position].drops * kept // total) for position, kept, total in counts.iter_rows())
