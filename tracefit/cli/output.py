"""What every command shares: the two streams, `--json` and the exit statuses."""

import json
import sys
from collections.abc import Mapping
from typing import Annotated, Any

import typer

from tracefit.units import printable

UNUSABLE_INPUT = 2
GATE_FAILED = 3

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document instead of the summary.")]


def print_json(document: Mapping[str, Any]) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def tell(message: str) -> None:
    """Write a diagnostic to standard error."""
    print(printable(message), file=sys.stderr)
