"""The option that `fit` and `run` share."""

from typing import Annotated

import typer

Cluster = Annotated[
    str | None,
    typer.Option(
        "--cluster",
        metavar="local|tcp://HOST:PORT",
        help="Work on Dask: in worker processes started here, or on your scheduler's.",
        show_default=False,
    ),
]
