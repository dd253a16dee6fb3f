"""Fitted model -> other tools. A new export is one module, and one line in targets.py."""
