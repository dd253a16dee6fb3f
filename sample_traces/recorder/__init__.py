"""Records the sample traces on loopback: `python -m sample_traces.recorder`."""
