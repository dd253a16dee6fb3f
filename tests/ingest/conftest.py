import pytest

from tracefit.ingest import limits
from tracefit.ingest.options import ReadOptions
from tracefit.ingest.read import read_trace


@pytest.fixture
def read(tmp_path):
    """Save text, lines or bytes as a file, and read it with the options given."""

    def save_and_read(content, name="trace.log", keep=None, **options):
        if isinstance(content, list):
            content = "".join(f"{line}\n" for line in content)
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_trace(tmp_path / name, ReadOptions(**options), keep=keep)

    return save_and_read


@pytest.fixture
def small_blocks(monkeypatch):
    """Put block boundaries inside small files."""
    monkeypatch.setattr(limits, "SAMPLE_BYTES", 2000)
    monkeypatch.setattr(limits, "BLOCK_BYTES", 1500)
