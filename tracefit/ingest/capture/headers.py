"""Link, IP and transport headers, as far as the capture shows them."""

import numpy as np

from tracefit.compiled import compiled
from tracefit.ingest.capture.packets import (
    ABSENT,
    IN,
    IPV4,
    IPV6,
    KEPT,
    KIND_SHIFT,
    MAC,
    MULTICAST,
    OUT,
    PORT,
    UNKNOWN,
    UNSEEN,
    Bytes,
    Packets,
)

TCP, UDP, ARP = 6, 17, 256
"""ARP has no IP protocol number, and takes the first that is free."""

_ETHERNET, _COOKED, _COOKED_2, _PPP, _CISCO_HDLC = 1, 113, 276, 9, 104
_LOOPBACK, _RAW = (0, 108), (12, 14, 101, 228, 229)
LINK_TYPES = frozenset((_ETHERNET, _COOKED, _COOKED_2, _PPP, _CISCO_HDLC, *_LOOPBACK, *_RAW))

_TYPE_IP, _TYPE_IPV6, _TYPE_ARP, _TYPE_PPPOE = 0x0800, 0x86DD, 0x0806, 0x8864
_TYPES_VLAN, _TYPES_MPLS = (0x8100, 0x88A8, 0x9100), (0x8847, 0x8848)
_PPP_IP = (0x21, 0x57)
_OUTGOING = 4
_EXTENSIONS, _FRAGMENT = (0, 43, 44, 60), 44
_WITH_PORTS = (TCP, UDP, 33, 132, 136)
_ADDRESS = (1 << KIND_SHIFT) - 1
_SCRAMBLE = 0x2545F4914F6CDD1D


def decode(data: Bytes, packets: Packets) -> None:
    """Fill in the header fields of the sound `packets`."""
    _link_layer(data, packets)
    _network_layer(data, packets)


@compiled
def _link_layer(data: Bytes, packets: Packets) -> None:
    """Leaves `ip_version` above 0 where IP follows."""

    def number(start: int, length: int) -> int:
        value = 0
        for byte in data[start : start + length]:
            value = value << 8 | int(np.int64(byte))
        return value

    for packet in packets:
        if packet["verdict"] != KEPT:
            continue
        start, link = int(np.int64(packet["start"])), np.int64(packet["link"])
        end, kind, header, cooked = start + packet["captured"], UNSEEN, 14, ABSENT
        packet["src_mac"] = packet["dst_mac"] = UNSEEN
        packet["device"] = 0
        if link == _ETHERNET:
            if start + 14 <= end:
                packet["dst_mac"], packet["src_mac"] = number(start, 6), number(start + 6, 6)
                kind = number(start + 12, 2)
        elif link in (_COOKED, _COOKED_2):
            header = 16 if link == _COOKED else 20
            if start + header <= end and link == _COOKED:
                cooked, kind = number(start, 2), number(start + 14, 2)
            elif start + header <= end:
                cooked, kind = number(start + 10, 1), number(start, 2)
                packet["device"] = number(start + 4, 4) & 0x7FFFFFFF
        elif link in _RAW or link in _LOOPBACK:
            header, kind = 0 if link in _RAW else 4, _TYPE_IP
        elif link in (_PPP, _CISCO_HDLC) and start + 4 <= end:
            header = 2 if link == _PPP and data[start] != 0xFF else 4
            kind = number(start + header - 2, 2)
            kind = _TYPE_IP if kind in _PPP_IP else kind
        if cooked != ABSENT and packet["direction"] == UNKNOWN:
            packet["direction"] = OUT if cooked == _OUTGOING else IN

        at, vlan = start + header, ABSENT
        while kind in _TYPES_VLAN:
            if at + 4 <= end and vlan == ABSENT:
                vlan = number(at, 2) & 0xFFF
            at, kind = at + 4, number(at + 2, 2) if at + 4 <= end else UNSEEN
        packet["vlan"] = UNSEEN if vlan == ABSENT and kind == UNSEEN else vlan
        while kind in _TYPES_MPLS:
            at, kind = at + 4, UNSEEN if at + 4 > end else _TYPE_IP if data[at + 2] & 1 else kind
        if kind == _TYPE_PPPOE:
            at, kind = at + 8, UNSEEN if at + 8 > end else _TYPE_IP if number(at + 6, 2) in _PPP_IP else kind

        packet["link_header"], packet["reframing"] = at - start, 14 - header
        packet["ip_version"] = 1 if kind in (_TYPE_IP, _TYPE_IPV6) else UNSEEN if kind == UNSEEN else ABSENT
        packet["protocol"] = ARP if kind == _TYPE_ARP else ABSENT if packet["ip_version"] == ABSENT else UNSEEN


@compiled
def _network_layer(data: Bytes, packets: Packets) -> None:
    def number(start: int, length: int) -> int:
        value = 0
        for byte in data[start : start + length]:
            value = value << 8 | int(np.int64(byte))
        return value

    for packet in packets:
        if packet["verdict"] != KEPT:
            continue
        start, end = int(np.int64(packet["start"] + packet["link_header"])), packet["start"] + packet["captured"]
        blank = ABSENT if packet["ip_version"] == ABSENT else UNSEEN
        version = number(start, 1) >> 4 if packet["ip_version"] > 0 and start + 2 <= end else blank
        packet["dscp"] = number(start, 2) >> (2 if version == 4 else 6) & 63 if version in (4, 6) else blank
        packet["src"] = packet["dst"] = packet["sport"] = packet["dport"] = packet["ip_version"] = blank
        at, protocol, later_fragment, multicast = start, UNSEEN, False, False
        if version == 4 and start + 20 <= end:
            at, protocol = start + 4 * (number(start, 1) & 15), number(start + 9, 1)
            later_fragment, multicast = number(start + 6, 2) & 0x1FFF != 0, data[start + 16] >= 224
            packet["src_low"], packet["dst_low"] = number(start + 12, 4), number(start + 16, 4)
            packet["src"], packet["dst"] = (
                IPV4 << KIND_SHIFT | packet["src_low"],
                IPV4 << KIND_SHIFT | packet["dst_low"],
            )
            packet["ip_version"], packet["protocol"] = 4, protocol
        elif version == 6 and start + 40 <= end:
            at, protocol, multicast = start + 40, number(start + 6, 1), data[start + 24] == 0xFF
            packet["src_high"], packet["src_low"] = number(start + 8, 8), number(start + 16, 8)
            packet["dst_high"], packet["dst_low"] = number(start + 24, 8), number(start + 32, 8)
            packet["src"] = IPV6 << KIND_SHIFT | (packet["src_high"] * _SCRAMBLE + packet["src_low"]) & _ADDRESS
            packet["dst"] = IPV6 << KIND_SHIFT | (packet["dst_high"] * _SCRAMBLE + packet["dst_low"]) & _ADDRESS
            while protocol in _EXTENSIONS and at + 4 <= end and not later_fragment:
                later_fragment = protocol == _FRAGMENT and number(at + 2, 2) >> 3 != 0
                at, protocol = at + 8 + (0 if protocol == _FRAGMENT else 8 * number(at + 1, 1)), number(at, 1)
            protocol = UNSEEN if protocol in _EXTENSIONS else protocol
            packet["ip_version"], packet["protocol"] = 6, protocol

        if protocol >= 0 and protocol not in _WITH_PORTS:
            packet["sport"] = packet["dport"] = ABSENT
        elif protocol >= 0 and at + 4 <= end and not later_fragment:
            packet["sport"], packet["dport"] = number(at, 2), number(at + 2, 2)
        if protocol == TCP:
            at += 4 * (number(at + 12, 1) >> 4) if at + 13 <= end else 20
        packet["headers"] = at - start + (8 if protocol == UDP else 0)

        sender = receiver = 0
        if packet["src_mac"] != packet["dst_mac"]:
            sender, receiver = MAC << KIND_SHIFT | packet["src_mac"], MAC << KIND_SHIFT | packet["dst_mac"]
            multicast = packet["dst_mac"] >> 40 & 1 == 1
        elif packet["src"] != packet["dst"]:
            sender, receiver = packet["src"], packet["dst"]
        elif packet["sport"] != packet["dport"]:
            sender, receiver = PORT << KIND_SHIFT | packet["sport"], PORT << KIND_SHIFT | packet["dport"]
        packet["sender"], packet["receiver"] = sender, MULTICAST << KIND_SHIFT if multicast and sender else receiver
