"""How the commands that fit a model hand it over."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tracefit.cli.drawing import report_renderer
from tracefit.cli.output import print_json, tell

if TYPE_CHECKING:
    from tracefit.api.model import FittedModel

OutputFolder = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="DIR", help="Also write model.json and report.html here.")
]


def fit_and_present(fit: Callable[[], "FittedModel"], output: Path | None, as_json: bool) -> "FittedModel":
    """`fit` does its own importing, which must come after the renderer has started."""
    with report_renderer(output is not None) as render:
        model = fit()
        from tracefit.api.model import save_model
        from tracefit.report import console

        if output:
            save_model(model._fitted, output, render)
    if as_json:
        print_json(model.to_dict())
    else:
        console.show(model)
    if output:
        tell(f"Wrote {output / 'report.html'} and {output / 'model.json'}")
    return model
