"""Sizes past which input is refused, and the sizes in which it is read."""

MIB = 1 << 20

LINE_BYTES = 16 * MIB
RECORD_BYTES = 64 * MIB
"""One record that spans lines."""
DOCUMENT_BYTES = 1024 * MIB
"""A file that must be held whole: a JSON document, a workbook, or Parquet that is compressed or piped."""
JSON_DEPTH = 100
TABLE_COLUMNS = 20_000
COMPRESSION_LAYERS = 3

BLOCK_BYTES = 8 * MIB
BULK_BYTES = 64 * MIB
"""Below this a regex is done about as soon as numba has loaded, and well before it has compiled."""
BULK_LINES = 400_000
SAMPLE_BYTES = MIB
SAMPLE_LINES = 2000
CACHED_RECORDS = 1 << 16
"""A slice of a column that stays in the processor's cache."""
