"""The document that `tracefit compare --json` prints."""

from typing import Literal

from tracefit.schema.values import Document, Estimate

Direction = Literal["higher", "lower", "unclear"]


class Difference(Document):
    quantity: str
    """Its path in model.json, such as `service.mean`."""
    group: str | None = None
    before: Estimate
    after: Estimate
    ratio: Estimate
    """After over before. The intervals of all ratios hold together at the stated confidence."""
    direction: Direction
    """`unclear`: within sampling error or the tolerance, which is not to say that nothing changed."""
    regression: bool = False
    """Whether the system got worse, as opposed to busier."""


class Changes(Document):
    confidence: float
    tolerance: float
    """A relative change counts only if its whole interval lies beyond this."""
    differs: bool
    regressed: bool | None
    """Null where the fits hold nothing by which to judge the system."""
    differences: list[Difference]
    groups_added: list[str]
    groups_removed: list[str]
    warnings_added: list[str]
    warnings_removed: list[str]
    notes: list[str]
