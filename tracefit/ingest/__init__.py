"""Bytes to the event table."""
