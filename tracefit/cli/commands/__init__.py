"""One module per command, each with a function named `command`.

Every module is imported for `--help`, so each imports the library inside its function.
"""
