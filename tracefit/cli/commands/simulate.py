import sys
from pathlib import Path
from typing import Annotated

import typer

from tracefit.cli import planning, station
from tracefit.cli.output import tell


def command(
    model: Annotated[
        str | None,
        typer.Argument(metavar="[MODEL]", help="A saved model, or notation such as M/G/4; else from the options."),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="A .csv or .parquet; else CSV is printed.")
    ] = None,
    records: Annotated[int, typer.Option("--records", "-n", metavar="N", help="How many requests.")] = 10_000,
    seed: Annotated[int, typer.Option("--seed", metavar="N", help="The same seed gives the same trace.")] = 0,
    arrival_rate: planning.ArrivalRate = None,
    arrival_cv: station.ArrivalCv = None,
    service_time: station.ServiceTime = None,
    service_cv: station.ServiceCv = None,
    servers: planning.Servers = None,
    discipline: station.Discipline = None,
    think_time: station.ThinkTime = None,
    load: planning.Load = None,
    speed: planning.Speed = 1.0,
    buffer: planning.Buffer = None,
) -> None:
    """Write a seeded synthetic trace, from parameters or a saved model.

    Example: tracefit simulate M/M/2 --arrival-rate 70/s --service-time 20ms -o trace.csv
    """
    import tracefit
    from tracefit.ingest.trace import EVENT_COLUMNS, Trace
    from tracefit.ingest.write import write_events

    events = tracefit.simulate(
        model,
        records=records,
        seed=seed,
        load=load,
        arrival_rate=arrival_rate,
        servers=servers,
        speed=speed,
        buffer=buffer,
        service_time=service_time,
        service_cv=service_cv,
        arrival_cv=arrival_cv,
        discipline=discipline,
        think_time=think_time,
    )
    if output:
        write_events(Trace(events, "simulated"), output)
        tell(f"Wrote {len(events):,} records to {output}")
    else:
        events.select(name for name in EVENT_COLUMNS if name in events.columns).write_csv(
            sys.stdout.buffer, float_precision=9
        )
