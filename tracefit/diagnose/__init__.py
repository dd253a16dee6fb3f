"""Estimates to warnings, one check per function."""
