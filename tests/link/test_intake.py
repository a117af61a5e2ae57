"""The compiled intake, against the node's Python."""

import select
import socket
import time
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from glowtrack_edge.protocol import MAX_PACKET_BYTES, WINDOW, Kind, Refused, ReplayWindow
from glowtrack_edge.samples import FRAME
from glowtrack_edge.udp import Udp
from glowtrack_native.link.datagrams import Receiver
from glowtrack_native.link.intake import Sender
from tests.link.wire import MS, PERIOD_NS, Puppet, frames


@pytest.mark.parametrize(("family", "host"), [(socket.AF_INET, "127.0.0.1"), (socket.AF_INET6, "::1")])
def test_batches_give_each_packet_with_its_sender_and_arrival(family, host):
    try:
        sender = socket.socket(family, socket.SOCK_DGRAM)
        sender.bind((host, 0))
    except OSError:
        pytest.skip(f"this machine has no address {host}")
    with sender, closing(Udp(family)) as udp:
        udp.socket.bind((host, 0))
        receive, got = Receiver(udp.fileno, udp.skew_ns).receive, []
        packets, before_ns = [b"", bytes(2000), *(bytes([n]) * n for n in range(100))], time.monotonic_ns()
        assert receive(9) == []
        for packet in packets:
            sender.sendto(packet, udp.socket.getsockname())
        while len(got) < len(packets) and select.select([udp], [], [], 5)[0]:
            got += (batch := receive(100 if got else 3))
            assert len(batch) <= (64 if len(got) > len(batch) else 3)
        assert [packet for packet, _, _ in got] == [packet[: MAX_PACKET_BYTES + 1] for packet in packets]
        assert {address for _, address, _ in got} == {sender.getsockname()}
        assert all(before_ns - MS < arrived_ns <= time.monotonic_ns() + MS for _, _, arrived_ns in got)


@given(st.sampled_from([0, 2**63 - 9]), st.lists(st.integers(0, 3).map(WINDOW.__mul__), min_size=40), st.randoms())
def test_replays_are_told_as_a_node_tells_them(start, offsets, random):
    ours, twin = Sender(1, (), 1000), ReplayWindow()
    for sequence in (start + offset + random.randrange(3) for offset in offsets):
        try:
            twin.admit(sequence)
        except Refused:
            assert not ours.is_new(sequence)
        else:
            assert ours.is_new(sequence)
    assert (ours.passed, ours.sent) == (twin.passed, twin.highest - twin.first + 1)


@pytest.mark.parametrize("exposed_ns", [-(2**63), -(2**61), 2**61, 2**63 - 1])
@pytest.mark.parametrize("sent_too", [False, True])
def test_a_frame_stamped_at_the_ends_of_time_is_not_used(wire, exposed_ns, sent_too):
    node = Puppet(wire, "cam")
    wire.run(0.2)
    sent_ns = exposed_ns if sent_too else node.clock(wire.now_ns)
    node.send(Kind.FRAME, FRAME.pack(exposed_ns, sent_ns, 0, 1, False, 0, 1))
    assert all(len(frame.xy_px) for frame in frames(wire.run(0.2)))
    assert len(frames(wire.run(0.1))) == 10


def test_chores_keep_out_of_the_way_of_frames(wire):
    nodes = [Puppet(wire, f"cam{n}") for n in range(3)]
    wire.run(1)
    pinged_ns, send = [], wire.send
    wire.link._sessions.udp.send = lambda *packet: (pinged_ns.append(wire.now_ns), send(*packet))
    for shift in range(10):  # so that pings fall due at every phase
        wire.link._chores_ns = wire.link._sessions.read_ns + shift * MS
        for peer in wire.link._roster.peers.values():
            peer.pinged_ns = 0
        wire.run(0.02)
    arrival_ns = MS + nodes[0].delay_ns
    assert len(pinged_ns) >= 30
    assert not [t_ns for t_ns in pinged_ns if arrival_ns - MS // 2 < t_ns % PERIOD_NS <= arrival_ns]
