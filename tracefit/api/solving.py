"""Queues and systems of queues, solved from their parameters."""

from tracefit.api.parameters import station_from

__all__ = ["station_from"]
