"""What `FittedModel.predict` and `size` return."""

from dataclasses import dataclass
from typing import Any

from rich.console import RenderableType

from tracefit.report import terminal
from tracefit.report.console import Summarised
from tracefit.schema.answers import Limits, Sizing, WhatIf
from tracefit.schema.values import Finding, Prediction


@dataclass(frozen=True, repr=False)
class Forecast(Summarised):
    """The answer to a what-if."""

    _answer: WhatIf
    _confidence: float

    @property
    def prediction(self) -> Prediction:
        return self._answer.prediction

    @property
    def warnings(self) -> list[Finding]:
        return self._answer.warnings

    def to_dict(self) -> dict[str, Any]:
        """The `prediction` object."""
        return self.prediction.to_dict()

    def to_document(self) -> dict[str, Any]:
        """All that `tracefit predict --json` prints."""
        return self._answer.to_dict()

    def __rich__(self) -> RenderableType:
        return terminal.what_if_summary(self._answer, self._confidence)


@dataclass(frozen=True, repr=False)
class Capacity(Summarised):
    """What it takes to meet objectives."""

    _sizing: Sizing

    @property
    def possible(self) -> bool:
        return self._sizing.possible

    @property
    def estimate(self) -> Limits:
        return self._sizing.estimate

    @property
    def cautious(self) -> Limits:
        return self._sizing.cautious

    def to_dict(self) -> dict[str, Any]:
        """What `tracefit size --json` prints."""
        return self._sizing.to_dict()

    def __rich__(self) -> RenderableType:
        return terminal.sizing_summary(self._sizing)
