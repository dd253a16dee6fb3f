"""Figures of a fitted model.

Each is a function that returns a matplotlib Figure, or None where the trace has nothing to show. A figure's label is
its text alternative.
"""
