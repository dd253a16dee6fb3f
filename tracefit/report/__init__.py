"""A fitted model, for people."""
