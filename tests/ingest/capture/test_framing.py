import pytest

from tests.ingest.capture.writer import EPOCH, Blocks, cooked, ethernet, ip, read, sizes, stream_of
from tracefit.errors import TracefitError

TCP = ethernet(ip(protocol=6))
TCP_HEADERS = 14 + 20 + 32


def offload(data, *where):
    capture = read(data, *where).capture
    return capture.offloaded, capture.offloaded_frames


def test_wire_overhead_pads_and_adds_preamble_gap_and_checksum():
    data = stream_of((ethernet(), 42), (ethernet(), 1514), (ethernet(vlans=(5,)), 1518))
    assert sizes(read(data)) == [42, 1514, 1518]
    assert sizes(read(data, wire_overhead=True)) == [84, 1538, 1542]


@pytest.mark.parametrize(
    ("link", "frame", "size"), [(113, cooked(ip()), 1516), (101, ip(), 1500), (2 << 28 | 1 << 26 | 1, ethernet(), 1518)]
)
def test_a_full_packet_takes_1538_bytes_however_it_was_captured(link, frame, size):
    assert sizes(read(stream_of((frame, size), link=link), wire_overhead=True)) == [1538]


@pytest.mark.parametrize(
    ("interface", "packet"), [([(13, "B", 4)], []), ([(13, "B", 32)], []), ([], [(2, "I", 4 << 5)])]
)
def test_a_captured_checksum_counts_once(interface, packet):
    ng = Blocks()
    data = ng.section() + ng.interface(*interface) + ng.packet(EPOCH * 10**6, 1518, *packet)
    assert sizes(read(data, wire_overhead=True)) == [1538]


def test_framing_of_an_unknown_link_is_refused():
    with pytest.raises(TracefitError, match="link type 127"):
        read(stream_of((ethernet(), 100), link=127), wire_overhead=True)


def test_offloaded_records_count_all_their_frames():
    lengths = [1514, TCP_HEADERS + 10 * 1448, TCP_HEADERS + 2 * 1448 + 100]
    data = stream_of(*((TCP, length) for length in lengths))
    assert sizes(read(data)) == lengths
    assert offload(data) == (2, 13)
    assert offload(data, "size<5000") == (1, 3)
    assert sizes(read(data, wire_overhead=True)) == [1538, 10 * 1538, 2 * 1538 + TCP_HEADERS + 100 + 24]


@pytest.mark.parametrize(
    "packets", [[(TCP, 1514), (TCP, 1522)], [(TCP, 9014), (TCP, 4000), (TCP, 66)], [(ethernet(), 8234)]]
)
def test_full_and_jumbo_frames_are_not_offload(packets):
    assert offload(stream_of(*packets)) == (0, 0)


def test_offload_on_a_jumbo_link_is_cut_into_jumbo_frames():
    assert offload(stream_of((TCP, TCP_HEADERS + 7 * 8948), (TCP, 3000))) == (1, 7)


def test_the_files_own_flag_marks_offloaded_datagrams():
    ng = Blocks()
    assert offload(ng.section() + ng.interface() + ng.packet(EPOCH * 10**6, 42 + 3 * 1472, (2, "I", 1 << 11))) == (1, 3)
