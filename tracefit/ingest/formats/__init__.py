"""One module for each format. `tracefit.ingest.layout` says how to write one."""
