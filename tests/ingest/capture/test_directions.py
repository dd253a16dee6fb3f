import pytest

from tests.ingest.capture.writer import (
    EPOCH,
    HOST,
    ROUTER,
    Blocks,
    cooked,
    cooked2,
    ethernet,
    ip,
    queues,
    read,
    sizes,
    stream_of,
)
from tracefit.errors import TracefitError

NO_MAC = "00:00:00:00:00:00"
THERE, BACK = ip(), ip("198.51.100.7", "192.0.2.1", 443, 40000)


def flagged(*packets):
    ng = Blocks()
    blocks = (ng.packet(EPOCH * 10**6, size, (2, "I", flag), data=data) for data, size, flag in packets)
    return ng.section() + ng.interface(name="eth0") + b"".join(blocks)


def loopback(sport, dport):
    return ethernet(ip("127.0.0.1", "127.0.0.1", sport, dport), NO_MAC, NO_MAC)


TWO_WAY = {
    "flags": flagged((ethernet(), 100, 2), (ethernet(), 300, 1)),
    "cooked": stream_of((cooked(THERE, outgoing=True), 100), (cooked(THERE), 300), link=113),
    "cooked v2": stream_of((cooked2(THERE, outgoing=True), 100), (cooked2(THERE), 300), link=276),
    "MAC": stream_of((ethernet(), 100), (ethernet(src=ROUTER, dst=HOST), 300)),
    "mirror port": flagged((ethernet(), 100, 1), (ethernet(src=ROUTER, dst=HOST), 300, 1)),
    "IP": stream_of((THERE, 100), (BACK, 300), link=101),
    "port": stream_of((loopback(80, 50000), 100), (loopback(50000, 80), 300)),
}


@pytest.mark.parametrize("data", TWO_WAY.values(), ids=TWO_WAY)
def test_both_directions_are_noticed_selected_and_split(data):
    assert read(data).capture.minor_direction_share == read(data, by="interface").capture.minor_direction_share == 0.25
    for term, size in (("direction=out", 100), ("direction=in", 300), ("direction!=in", 100)):
        trace = read(data, term)
        assert (sizes(trace), trace.capture.minor_direction_share) == ([size], 0)
    for by in ("direction", "server"):
        trace = read(data, by=by)
        assert (sorted(queues(trace).values()), trace.capture.minor_direction_share) == ([[100], [300]], 0)


def test_one_direction_stays_quiet():
    assert read(stream_of(*[(ethernet(), 100)] * 3)).capture.minor_direction_share == 0
    fan_in = stream_of(*((ip(f"192.0.2.{n}", "192.0.2.5"), 100) for n in (1, 2, 8, 9)), link=101)
    assert read(fan_in).capture.minor_direction_share == 0
    assert queues(read(flagged((ethernet(), 100, 1)), by="server")) == {"eth0 in": [100]}


def test_cooked_v2_tells_devices_apart():
    data = stream_of((cooked2(THERE, device=2), 100), (cooked2(THERE, True, device=300), 200), link=276)
    assert queues(read(data, by="server")) == {"ifindex 2 in": [100], "ifindex 300 out": [200]}
    assert sizes(read(data, "interface=300")) == [200]


def test_on_a_lan_the_host_that_takes_part_in_everything_is_the_hub():
    me, low, high = "02:00:00:00:00:05", "02:00:00:00:00:01", "02:00:00:00:00:09"
    pairs = [(low, me), (me, low), (me, high), (high, me), (low, "ff:ff:ff:ff:ff:ff")]
    data = stream_of(*((ethernet(src=src, dst=dst), 100 + n) for n, (src, dst) in enumerate(pairs)))
    trace = read(data, "direction=out")
    assert sizes(trace) == [101, 102]
    assert "source of packet 2" in trace.notes[0]
    assert sizes(read(data, "direction=in")) == [100, 103, 104]


def test_labels_do_not_depend_on_which_direction_is_busier_or_first():
    reply = ethernet(src=ROUTER, dst=HOST)
    one = queues(read(stream_of((ethernet(), 100), (reply, 900)), by="direction"))
    other = queues(read(stream_of((reply, 60), (ethernet(), 800)), by="direction"))
    assert sorted(one[label] + other[label] for label in one) == [[100, 800], [900, 60]]


def test_with_no_hub_mixing_is_still_noticed_but_a_split_is_refused():
    out = [(ip(f"192.0.2.{n}", f"198.51.100.{n}"), 100) for n in range(4)]
    back = [(ip(f"198.51.100.{n}", f"192.0.2.{n}"), 300) for n in range(4)]
    data = stream_of(*out, *back, link=101)
    assert read(data).capture.minor_direction_share == 0.25
    assert read(data, "src=192.0.2.0/24").capture.minor_direction_share == 0
    with pytest.raises(TracefitError, match="--where src="):
        read(data, by="direction")
