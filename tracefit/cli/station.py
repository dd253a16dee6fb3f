"""The options that describe one queue by its parameters. Each matches a keyword of `station_from`."""

from typing import Annotated

import typer

ArrivalRate = Annotated[
    str | None,
    typer.Option(
        "--arrival-rate",
        metavar="RATE",
        help="Mean rate of arrivals, such as 90/s or 20/min. With a finite population, that of one idle source.",
    ),
]
ServiceTime = Annotated[
    str | None, typer.Option("--service-time", metavar="TIME", help="Mean time that one job takes, such as 120ms.")
]
ServiceCv = Annotated[
    float | None, typer.Option("--service-cv", metavar="CV", help="For G service: standard deviation / mean.")
]
ArrivalCv = Annotated[
    float | None,
    typer.Option("--arrival-cv", metavar="CV", help="For G arrivals: standard deviation / mean of the gaps."),
]
Discipline = Annotated[
    str | None,
    typer.Option("--discipline", metavar="NAME", help="fifo (the default), lifo, or ps (processor sharing)."),
]
ThinkTime = Annotated[
    str | None,
    typer.Option("--think-time", metavar="TIME", help="With a finite population: a source's mean pause between jobs."),
]
Servers = Annotated[
    int | None, typer.Option("--servers", metavar="N", min=1, help="The number of servers, where the model says c.")
]
