"""The options that change a queue, shared by `predict`, `size` and `simulate`."""

from typing import Annotated

import typer

Load = Annotated[
    float | None,
    typer.Option("--load", metavar="X", help="Multiply the traffic, keeping its pattern: 1.4 is 40% more."),
]
ArrivalRate = Annotated[
    str | None, typer.Option("--arrival-rate", metavar="RATE", help="The mean rate of arrivals, such as 90/s.")
]
Servers = Annotated[int | None, typer.Option("--servers", metavar="N", help="Servers that share the queue.")]
Speed = Annotated[float, typer.Option("--speed", metavar="X", help="Make service this many times as fast.")]
Buffer = Annotated[
    int | None,
    typer.Option(
        "--buffer", metavar="N", help="Places to wait in, besides those in service. Requests beyond are lost."
    ),
]
