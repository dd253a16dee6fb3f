import struct

import pytest

from tests.ingest.capture.writer import (
    EPOCH,
    HOST,
    ROUTER,
    Blocks,
    cooked,
    cooked2,
    ethernet,
    ethertype,
    ip,
    queues,
    read,
    sizes,
    stream_of,
)
from tracefit.errors import TracefitError

MIXED = stream_of(
    (ethernet(ip(protocol=6)), 100),
    (ethernet(ip("198.51.100.7", "192.0.2.1", 443, 40000, protocol=6), ROUTER, HOST), 200),
    (ethernet(ip("192.0.2.200", dport=5060, dscp=46), vlans=(7,)), 300),
    (ethernet(ip("2001:db8::1", "2001:db8:ffff::8000:0:0:2", dport=53, dscp=10), vlans=(30, 7)), 400),
    (ethernet(bytes(28), dst="ff:ff:ff:ff:ff:ff", kind=b"\x08\x06"), 500),
    (ethernet(ip(protocol=1, dscp=5)), 600),
)
LINKS = {
    "ethernet": (1, ethernet),
    "QinQ": (1, lambda payload: ethernet(payload, vlans=(1, 2))),
    "MPLS": (1, lambda payload: ethernet(struct.pack(">II", 0x12040, 0x13140) + payload, kind=b"\x88\x47")),
    "PPPoE": (1, lambda payload: ethernet(b"\x11\0\0\1\0\0\0\x21" + payload, kind=b"\x88\x64")),
    "cooked": (113, cooked),
    "cooked v2": (276, cooked2),
    "raw": (101, bytes),
    "null": (0, lambda payload: b"\2\0\0\0" + payload),
    "loop": (108, lambda payload: b"\0\0\0\2" + payload),
    "PPP": (9, lambda payload: b"\xff\3\0\x21" + payload),
    "short PPP": (9, lambda payload: b"\0\x21" + payload),
    "HDLC": (104, lambda payload: b"\x0f\0" + ethertype(payload) + payload),
}


@pytest.mark.parametrize(("link", "frame"), LINKS.values(), ids=LINKS)
@pytest.mark.parametrize(
    ("src", "dst", "options"), [("192.0.2.9", "203.0.113.5", bytes(8)), ("2001:db8::9", "fe80::5", bytes(14))]
)
def test_headers_are_found_behind_every_link_type(link, frame, src, dst, options):
    data = stream_of((frame(ip(src, dst, 1234, 65535, 6, 34, options)), 200), (frame(ip()), 300), link=link)
    for term in (f"src={src}", f"dst={dst}", "sport=1234", "dport=65535", "protocol=tcp", "dscp=34"):
        trace = read(data, term)
        assert trace.events.select("size", "class").rows() == [(200, "AF41")]
        assert not trace.unreadable


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        (["host=192.0.2.1"], [100, 200, 600]),
        (["host!=192.0.2.1"], [300, 400, 500]),
        (["src=192.0.2.128/25"], [300]),
        (["dst=0.0.0.0/0"], [100, 200, 300, 600]),
        (["dst=2001:db8:ffff::/48"], [400]),
        (["host=2001:db8:ffff:0:8000::/65"], [400]),
        (["host=::/0"], [400]),
        ([f"src={ROUTER}"], [200]),
        (["port=443"], [100, 200]),
        (["port!=443"], [300, 400, 500, 600]),
        (["port~^(53|5060)$"], [300, 400]),
        (["dport<1024", "protocol=UDP"], [400]),
        (["protocol~arp|icmp"], [500, 600]),
        (["vlan=7"], [300]),
        (["vlan=30"], [400]),
        (["class=ef"], [300]),
        (["class=DSCP 5"], [600]),
        (["dscp>0"], [300, 400, 600]),
        (["size>=500"], [500, 600]),
        (["port=9"], []),
    ],
)
def test_where(terms, expected):
    trace = read(MIXED, *terms)
    assert sizes(trace) == expected
    assert trace.skipped == {"not selected by --where": 6 - len(expected)}


@pytest.mark.parametrize(
    "hidden", [ethernet()[:36], ethernet(ip(fragment=185)), ethernet(ip("2001:db8::1", "2001:db8::2", fragment=185))]
)
@pytest.mark.parametrize("term", ["port=443", "port!=80"])
def test_a_packet_that_hides_the_field_is_lost_not_just_unselected(hidden, term):
    data = stream_of((ethernet(), 100), (hidden, 200))
    assert read(data, term).unreadable == {"packet does not show the field of --where": ("x.cap, packet 2",)}
    assert read(data, term, "size<150").skipped == {"not selected by --where": 1}
    assert sizes(read(data, "protocol=udp")) == [100, 200]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": ["protocl=tcp"]}, "Did you mean 'protocol'"),
        ({"where": ["host=example.test"]}, "Names are not looked up"),
        ({"where": ["host>192.0.2.1"]}, "use = or !="),
        ({"where": ["port=https"]}, "plain number"),
        ({"where": ["protocol=tpc"]}, "known name"),
        ({"where": ["direction=up"]}, "direction=in or direction=out"),
        ({"where": ["arrival>5"]}, "--since"),
        ({"by": "hots"}, "Did you mean 'host'"),
        ({"by": "vlan", "where": ["port=443"]}, "nothing to split by"),
        ({"columns": {"size": "len"}}, "--column does not apply"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(TracefitError, match=message):
        read(MIXED, *options.get("where", ()), **{key: value for key, value in options.items() if key != "where"})


def test_dscp_is_the_class():
    events = read(MIXED, by="class").events
    assert events["class"].to_list() == ["BE", "BE", "EF", "AF11", None, "DSCP 5"]
    assert "server" not in events.columns


@pytest.mark.parametrize(
    ("by", "expected"),
    [
        ("port", {"port 443": [100, 200], "port 5060": [300], "port 53": [400], None: [500, 600]}),
        ("protocol", {"tcp": [100, 200], "udp": [300, 400], "arp": [500], "icmp": [600]}),
        ("vlan", {"VLAN 7": [300], "VLAN 30": [400], None: [100, 200, 500, 600]}),
    ],
)
def test_by(by, expected):
    assert queues(read(MIXED, by=by)) == expected


def test_hosts_have_stable_names_that_show_no_address():
    trace = read(MIXED, by="host")
    assert sorted(queues(trace).values()) == [[100, 300, 600], [200], [400], [500]]
    (label,) = queues(read(stream_of((ethernet(ip("203.0.113.1", "192.0.2.1")), 60)), by="host"))
    assert queues(trace)[label] == [200]
    assert f"{label} of packet 2" in trace.notes[0]
    assert not any(part in str([*queues(trace), *trace.notes]) for part in ("192.0", "198.51", "db8:"))


def test_past_the_cap_the_smallest_queues_share_a_label(monkeypatch):
    monkeypatch.setattr("tracefit.ingest.capture.queues.MOST_QUEUES", 2)
    assert queues(read(MIXED, by="protocol")) == {"udp": [300, 400], "icmp": [600], "(other)": [100, 200, 500]}


def test_many_flows_in_one_batch_are_kept_apart():
    data = stream_of(*((ethernet(ip(dport=port)), 60 + port % 1000) for port in range(3000)))
    assert queues(read(data, by="dport")) == {f"port {port}": [60 + port % 1000] for port in range(3000)}


def test_interfaces_go_by_name_across_sections():
    ng, now = Blocks(), EPOCH * 10**6
    data = ng.section() + ng.interface(name="eth0") + ng.interface(name="eth0") + ng.interface()
    data += b"".join(ng.packet(now, 100 + number, interface=number) for number in range(3))
    data += ng.section() + ng.interface(name="wan") + ng.interface(name="eth0") + ng.packet(now, 103, interface=1)
    split = read(data, by="interface")
    assert queues(split) == {"eth0": [100, 103], "eth0 #1": [101], "if2": [102]}
    assert sizes(read(data, "interface=eth0")) == [100, 103]
    assert sizes(read(data, "interface!~^eth")) == sizes(read(data, "interface=2")) == [102]
    assert "3 interfaces" in read(data).notes[0]
    assert not split.notes


def test_an_unknown_link_type_still_gives_stamps_and_sizes():
    trace = read(stream_of((ethernet(), 4000), link=127))
    assert (trace.events.columns, sizes(trace), trace.capture.offloaded) == (["arrival", "size"], [4000], 0)
