import re
from pathlib import Path

from tracefit.ingest.formats.registry import FORMATS

PAGE = Path(__file__).parents[3] / "docs" / "formats.md"


def test_the_documented_table_is_the_registry():
    rows = [line for line in PAGE.read_text().splitlines() if re.match(r"\| `[a-z][\w-]*` \|", line)]
    documented = [[cell.strip(" `").replace("\\$", "$") for cell in row.split("|")[1:-1]] for row in rows]
    assert documented == [[entry.name, entry.title, entry.arrival, entry.duration, entry.config] for entry in FORMATS]


def test_no_name_stands_for_two_formats():
    names = [name for entry in FORMATS for name in (entry.name, *entry.aliases)]
    assert len(names) == len(set(names))
