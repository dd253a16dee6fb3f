from datetime import datetime
from itertools import pairwise

import pytest

from tracefit.errors import TracefitError
from tracefit.pipeline.windows import in_words, parse_as_of, parse_rule


def at(text):
    return datetime.fromisoformat(text).timestamp()


@pytest.mark.parametrize(
    ("window", "zone", "now", "name", "start", "end"),
    [
        ("yesterday", "UTC", "2024-03-01T00:00Z", "2024-02-29", "2024-02-29T00:00Z", "2024-03-01T00:00Z"),
        ("yesterday", "Europe/Berlin", "2024-03-31T22:30Z", "2024-03-31", "2024-03-30T23:00Z", "2024-03-31T22:00Z"),
        ("yesterday", "Europe/Berlin", "2024-10-28T06:00Z", "2024-10-27", "2024-10-26T22:00Z", "2024-10-27T23:00Z"),
        # Santiago skips midnight, and Havana has it twice.
        ("yesterday", "America/Santiago", "2024-09-09T12:00Z", "2024-09-08", "2024-09-08T04:00Z", "2024-09-09T03:00Z"),
        ("yesterday", "America/Havana", "2024-11-04T12:00Z", "2024-11-03", "2024-11-03T04:00Z", "2024-11-04T05:00Z"),
        (
            "Last 7 days",
            "America/New_York",
            "2024-03-12T10:00Z",
            "2024-03-05_2024-03-11",
            "2024-03-05T05:00Z",
            "2024-03-12T04:00Z",
        ),
        (
            "last hour",
            "+05:30",
            "2024-01-01T10:10Z",
            "2024-01-01T1400+0530_1h",
            "2024-01-01T08:30Z",
            "2024-01-01T09:30Z",
        ),
    ],
)
def test_windows_follow_the_zones_clock(window, zone, now, name, start, end):
    found = parse_rule(window, zone).before(at(now))
    assert (found.name, found.start, found.end) == (name, at(start), at(end))


@pytest.mark.parametrize("window", ["yesterday", "last hour"])
def test_a_year_of_windows_has_no_hole_and_no_overlap(window):
    rule = parse_rule(window, "Europe/Berlin")
    windows = list(dict.fromkeys(rule.before(at("2024-01-01T00:07Z") + 3600 * hour) for hour in range(366 * 24)))
    assert all(one.end == following.start for one, following in pairwise(windows))
    assert len({each.name for each in windows}) == len(windows)


def test_a_window_around_an_instant_holds_it():
    rule = parse_rule("latest 2 days", "UTC")
    assert in_words(rule.around(at("2024-03-04T00:00Z")), rule.zone) == "2024-03-03 to 2024-03-04"
    rule = parse_rule("latest hour", "Europe/Berlin")
    assert in_words(rule.around(at("2024-03-04T09:59Z")), rule.zone) == "2024-03-04 10:00 to 11:00 CET"


def test_as_of_is_on_the_pipelines_clock_unless_it_names_its_own():
    zone, now = parse_rule("yesterday", "Asia/Tokyo").zone, at("2025-01-01T00:00Z")
    assert parse_as_of("2024-03-04", zone, now) == at("2024-03-03T15:00Z")
    assert parse_as_of("2024-03-04T06:00Z", zone, now) == at("2024-03-04T06:00Z")
    for text, cause in (("2025-01-02", "in the future"), ("Monday", "cannot read"), ("0001-01-01", "cannot read")):
        with pytest.raises(TracefitError, match=cause):
            parse_as_of(text, zone, now)
