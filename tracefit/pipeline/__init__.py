"""Scheduled runs: a pipeline file in; a history, reports, an index page and exports out."""
