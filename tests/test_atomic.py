import pytest

from tracefit import TracefitError
from tracefit.atomic import replacing, write_files


def test_a_failed_write_leaves_every_old_file_and_no_scratch(tmp_path):
    (tmp_path / "first").write_text("old")
    (tmp_path / "blocker").write_text("a file where a folder is needed")
    with pytest.raises(TracefitError, match="cannot be written"):
        write_files({tmp_path / "first": "new", tmp_path / "blocker/second": "new"})
    assert (tmp_path / "first").read_text() == "old"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["blocker", "first"]


def test_the_old_file_stands_until_the_new_one_is_whole(tmp_path):
    target = tmp_path / "out"
    target.write_text("old")
    with replacing(target) as scratch:
        scratch.write_text("new")
        assert target.read_text() == "old"
    assert target.read_text() == "new"
