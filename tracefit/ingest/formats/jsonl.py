"""JSON Lines with keys of the user's own."""

from functools import cache

import polars as pl

from tracefit.ingest.blocks import Block
from tracefit.ingest.columns import guess_roles, stated_roles
from tracefit.ingest.jsonfields import JsonFields
from tracefit.ingest.layout import Layout, Sample
from tracefit.ingest.options import ReadOptions


def detect(sample: Sample, options: ReadOptions) -> Layout | None:
    if not sample.objects or (2 * len(sample.objects) < len(sample.lines) - 3 and not sample.forced):
        return None
    fields = JsonFields.seen_in(sample.objects)
    head = Block.of(sample.filled.lines.head(len(sample.lines)))

    @cache
    def cells(name: str) -> pl.Series:
        return fields(head, [name])[name]

    stated = stated_roles(fields.names, options.columns, sample.name)
    roles, notes = guess_roles(fields.names, cells, stated, sample.name)
    return Layout(
        fields, fields.names, roles, ignore={"bracket": r"^\s*[\[\]],?\s*$", "comment": "^#|^//"}, notes=notes
    )
