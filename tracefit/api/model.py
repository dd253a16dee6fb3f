"""The fitted model as users hold it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rich.console import RenderableType

from tracefit.api.answers import Capacity, Forecast
from tracefit.atomic import write_files
from tracefit.fitting.fitted import Fitted
from tracefit.fitting.objectives import parse_objectives
from tracefit.fitting.sizing import size_model
from tracefit.fitting.storage import model_files, read_model
from tracefit.fitting.whatif import load_curve, parse_change, what_if
from tracefit.report import terminal
from tracefit.report.console import Summarised
from tracefit.schema.model import ModelDocument
from tracefit.units import Quantity

REPORT_FILE = "report.html"


@dataclass(frozen=True, repr=False, eq=False)
class FittedModel(Summarised):
    """Made by `tracefit.fit` or `tracefit.load`."""

    _fitted: Fitted

    @property
    def document(self) -> ModelDocument:
        """model.json as typed objects, as in `model.document.service.mean.value`."""
        return self._fitted.document

    def to_dict(self) -> dict[str, Any]:
        """The same document as model.json."""
        return self.document.to_dict()

    def predict(
        self,
        *,
        load: float | None = None,
        arrival_rate: Quantity | None = None,
        servers: int | None = None,
        speed: float = 1.0,
        buffer: int | None = None,
    ) -> Forecast:
        """Delays at `load` times the traffic, or at `arrival_rate`, on `servers` that work `speed` times as fast.

        `buffer` is the number of places to wait in, beyond which requests are lost.
        """
        change = parse_change(self.document.arrivals.rate.value or 0.0, load, arrival_rate, servers, speed, buffer)
        return Forecast(what_if(self._fitted, change), self.document.confidence)

    def size(
        self,
        slo: str | Sequence[str],
        *,
        load: float | None = None,
        arrival_rate: Quantity | None = None,
        servers: int | None = None,
        speed: float = 1.0,
        buffer: int | None = None,
        whole_trace: bool = False,
    ) -> Capacity:
        """The fewest servers, highest load and smallest buffer that meet objectives such as `p95<200ms`.

        Where the load drifts, this sizes for the busiest window unless `whole_trace` is set.
        """
        change = parse_change(self.document.arrivals.rate.value or 0.0, load, arrival_rate, servers, speed, buffer)
        return Capacity(size_model(self._fitted, parse_objectives(slo), change, on_peak=not whole_trace))

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write model.json, replay.npz and report.html into `folder`."""
        from tracefit.report.html import render_report

        headroom = self.document.headroom
        curve = load_curve(self._fitted, peak=headroom is not None and headroom.measured_on == "peak")
        report = render_report(self.document, curve)
        write_files(model_files(self._fitted, Path(folder)) | {Path(folder, REPORT_FILE): report})

    def __rich__(self) -> RenderableType:
        return terminal.fit_summary(self.document)


def load(path: str | os.PathLike[str]) -> FittedModel:
    """Open a saved model, given its folder or its model.json."""
    return FittedModel(read_model(Path(path)))
