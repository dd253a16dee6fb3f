from typing import Annotated

import typer

from tracefit.cli import planning, station
from tracefit.cli.output import GATE_FAILED, AsJson, print_json


def command(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="A saved model, or notation such as M/G/c.")],
    slo: Annotated[
        list[str],
        typer.Option(
            "--slo",
            metavar="OBJECTIVE",
            help="Such as 'p95<200ms', 'wait.mean<50ms', 'loss<1e-6' or 'utilization<70%'. Repeatable.",
        ),
    ],
    load: planning.Load = None,
    arrival_rate: planning.ArrivalRate = None,
    servers: planning.Servers = None,
    speed: planning.Speed = 1.0,
    buffer: planning.Buffer = None,
    whole_trace: Annotated[
        bool, typer.Option("--whole-trace", help="Where the load drifts, size for all of it and not for the peak.")
    ] = False,
    service_time: station.ServiceTime = None,
    service_cv: station.ServiceCv = None,
    arrival_cv: station.ArrivalCv = None,
    discipline: station.Discipline = None,
    think_time: station.ThinkTime = None,
    as_json: AsJson = False,
) -> None:
    """Find the servers, load and buffer that meet an objective.

    Exits with 3 if service time alone makes the objective impossible.

    Example: tracefit size out --slo 'p95<200ms' --load 1.4
    """
    import tracefit
    from tracefit.report import console

    capacity = tracefit.size(
        model,
        slo,
        load=load,
        arrival_rate=arrival_rate,
        servers=servers,
        speed=speed,
        buffer=buffer,
        whole_trace=whole_trace,
        service_time=service_time,
        service_cv=service_cv,
        arrival_cv=arrival_cv,
        discipline=discipline,
        think_time=think_time,
    )
    if as_json:
        print_json(capacity.to_dict())
    else:
        console.show(capacity)
    if not capacity.possible:
        raise typer.Exit(GATE_FAILED)
