"""Spans of distributed traces: OTLP, Jaeger and Zipkin JSON."""

from tracefit.ingest.formats.spans.every import SpanLedger, read_spans

__all__ = ["SpanLedger", "read_spans"]
