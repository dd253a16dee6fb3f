"""How the commands that fit a model hand it over."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tracefit.cli.output import print_json, tell

if TYPE_CHECKING:
    from tracefit.api.model import FittedModel

OutputFolder = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="DIR", help="Also write model.json and report.html here.")
]


def present_fit(model: "FittedModel", output: Path | None, as_json: bool) -> None:
    from tracefit.report import console

    if output:
        model.save(output)
    if as_json:
        print_json(model.to_dict())
    else:
        console.show(model)
    if output:
        tell(f"Wrote {output / 'report.html'} and {output / 'model.json'}")
