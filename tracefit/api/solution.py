"""A solved system as users hold it."""

from typing import TYPE_CHECKING, Self

from rich.console import RenderableType
from rich.text import Text

from tracefit.api.results import Result
from tracefit.report.systems import describe
from tracefit.schema.solved import Solved

if TYPE_CHECKING:
    import polars as pl


class Solution(Result, Solved):
    @classmethod
    def of(cls, solved: Solved) -> Self:
        return cls(**dict(solved))

    def to_polars(self) -> "pl.DataFrame":
        """One row per figure, end to end and for each class, station, link or flow."""
        import polars as pl

        from tracefit.export.estimates import ESTIMATE_COLUMNS, estimate_rows

        rows = [(None, None, *row) for row in estimate_rows(self)]
        of_parts = [(part.role, part.name, *row) for part in self.parts for row in estimate_rows(part)]
        return pl.DataFrame(
            [*rows, *of_parts], {"role": pl.String, "part": pl.String, **ESTIMATE_COLUMNS}, orient="row"
        )

    def __rich__(self) -> RenderableType:
        return Text(describe(self, occupancy=self.occupancy is not None))

    def __str__(self) -> str:
        return repr(self)
