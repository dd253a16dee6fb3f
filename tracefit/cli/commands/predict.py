from pathlib import Path
from typing import Annotated

import typer

from tracefit.cli import planning
from tracefit.cli.gate import FailOn, exit_on_warnings
from tracefit.cli.output import AsJson, print_json


def command(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="The folder that `fit -o` wrote, or its model.json.")],
    load: planning.Load = None,
    arrival_rate: planning.ArrivalRate = None,
    servers: planning.Servers = None,
    speed: planning.Speed = 1.0,
    buffer: planning.Buffer = None,
    priority: Annotated[
        list[str] | None,
        typer.Option("--priority", metavar="CLASS,...", help="Serve these classes first, in this order. Repeatable."),
    ] = None,
    preemptive: Annotated[bool, typer.Option("--preemptive", help="Let a higher class interrupt a lower.")] = False,
    fail_on: FailOn = None,
    as_json: AsJson = False,
) -> None:
    """Predict delay under other load, servers, speed, buffer or priorities.

    Example: tracefit predict out --load 1.4 --servers 6
    """
    import tracefit
    from tracefit.report import console

    forecast = tracefit.load(model).predict(
        load=load,
        arrival_rate=arrival_rate,
        servers=servers,
        speed=speed,
        buffer=buffer,
        priority=priority or (),
        preemptive=preemptive,
    )
    if as_json:
        print_json(forecast.to_document())
    else:
        console.show(forecast)
    exit_on_warnings(forecast.warnings, fail_on)
