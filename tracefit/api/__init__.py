"""The objects and functions that `import tracefit` offers."""
