from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from tracefit.cli.output import GATE_FAILED, AsJson, print_json, tell
from tracefit.errors import TracefitError


class Gate(StrEnum):
    REGRESSION = "regression"
    CHANGE = "change"


def command(
    before: Annotated[Path, typer.Argument(metavar="A", help="The earlier model: its folder or its model.json.")],
    after: Annotated[Path, typer.Argument(metavar="B", help="The later model.")],
    fail_on: Annotated[
        Gate | None,
        typer.Option("--fail-on", help="Exit with 3 if the system got worse (regression), or on any change."),
    ] = None,
    tolerance: Annotated[
        str, typer.Option("--tolerance", metavar="SHARE", help="Ignore changes that may be this small, such as 5%.")
    ] = "0",
    confidence: Annotated[
        float,
        typer.Option("--confidence", metavar="SHARE", help="How often two traces of one system must show no change."),
    ] = 0.95,
    as_json: AsJson = False,
) -> None:
    """Say what changed between two fits, beyond sampling error.

    A regression is slower or more variable service, fewer servers, or longer responses without more traffic.

    Example: tracefit compare before after --fail-on regression --tolerance 5%
    """
    from tracefit.api.comparing import compare
    from tracefit.report import console

    comparison = compare(before, after, tolerance=tolerance, confidence=confidence)
    if as_json:
        print_json(comparison.to_dict())
    else:
        console.show(comparison)
    if fail_on is Gate.REGRESSION and comparison.regressed is None:
        raise TracefitError(
            f"--fail-on regression: {before} and {after} cannot show one, since they do not both measure service "
            "times. Fit logs that have durations, or use --fail-on change."
        )
    if fail_on and (comparison.regressed if fail_on is Gate.REGRESSION else comparison.differs):
        tell(f"--fail-on {fail_on}: the gate failed.")
        raise typer.Exit(GATE_FAILED)
