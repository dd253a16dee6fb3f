"""The first bytes of a capture."""

from typing import NamedTuple


class PcapKind(NamedTuple):
    big_endian: bool
    tick_nanos: int
    record_header: int


PCAP_KINDS = {
    magic.to_bytes(4, "big" if big else "little"): PcapKind(big, tick_nanos, record_header)
    for magic, tick_nanos, record_header in ((0xA1B2C3D4, 1000, 16), (0xA1B23C4D, 1, 16), (0xA1B2CD34, 1000, 24))
    for big in (False, True)
}
SECTION_MAGIC = b"\x0a\x0d\x0d\x0a"
SECTION_ORDERS = {b"\x1a\x2b\x3c\x4d": ">", b"\x4d\x3c\x2b\x1a": "<"}


def is_capture(head: bytes) -> bool:
    """Whether a file that starts with `head`, twelve bytes or more, is pcap or pcapng."""
    return head[:4] in PCAP_KINDS or (head[:4] == SECTION_MAGIC and head[8:12] in SECTION_ORDERS)
