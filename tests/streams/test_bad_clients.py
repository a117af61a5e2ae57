"""Slow, dead and garbage-sending clients. One thread plays both sides, so a call that waited would hang the test."""

import socket
import struct
from contextlib import ExitStack, closing, suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymavlink.dialects.v20 import common

from glowtrack.streams import natnet_packets, vrpn
from glowtrack.streams.address import parse_url
from glowtrack.streams.registry import open_stream
from glowtrack.streams.sockets import MAX_CLIENTS, SEND_BUFFER_BYTES, TcpServer
from glowtrack_edge.errors import GlowtrackError
from tests.streams.clients import datagrams
from tests.streams.studio import bodies, moment, row, udp_socket, until

NAMES = [f"body{n}" for n in range(20)]
ROWS = {name: row((1, 2, 3)) for name in NAMES}
TCP = ["vrpn", "igtl", "glowtrack"]


def connect(stream, greeting=vrpn.COOKIE):
    client = socket.create_connection(("127.0.0.1", stream.port))
    client.sendall(greeting)
    client.setblocking(False)
    return client


def received(client):
    data = b""
    with suppress(BlockingIOError):
        while part := client.recv(1 << 20):
            data += part
    return data


def serves(stream, client):
    """Whether poses reach this client: more bytes than any greeting has."""
    total = 0

    def enough():
        nonlocal total
        stream.service()
        stream.publish(moment(ROWS))
        total += len(received(client))
        return total > 20_000

    return until(enough)


def mutants(rng, seeds, count):
    for _ in range(count):
        data = bytearray(b"".join(seeds[n] for n in rng.integers(len(seeds), size=rng.integers(1, 4))))
        for _ in range(rng.integers(4)):
            at = rng.integers(len(data) + 1)
            data[at : at + rng.integers(5)] = (
                rng.choice([0, 0x7F, 0x80, 0xFF, rng.integers(256)], rng.integers(5)).astype("u1").tobytes()
            )
        yield bytes(data[: rng.integers(len(data) + 1)] if rng.random() < 0.2 else data)


@pytest.mark.parametrize("scheme", TCP)
def test_a_client_that_never_reads_holds_up_nobody_and_little_memory(scheme):
    with closing(open_stream(f"{scheme}://:0", bodies(*NAMES))) as stream, connect(stream) as stalled:
        with connect(stream) as reader, connect(stream) as dying:
            until(lambda: stream.service() or stream.clients == 3)
            dying.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            dying.close()
            taken = 0
            while taken < 24 * SEND_BUFFER_BYTES:
                stream.publish(moment(ROWS))
                stream.service()
                taken += len(received(reader))
            assert stream.clients == 2
        assert len(received(stalled)) < taken / 3
        assert serves(stream, stalled)


def test_a_crowd_of_silent_connections_cannot_push_out_or_lock_out_a_working_client():
    with closing(open_stream("vrpn://:0", bodies(*NAMES))) as stream, connect(stream) as first, ExitStack() as stack:
        assert serves(stream, first)
        for _ in range(2 * MAX_CLIENTS):
            stack.enter_context(connect(stream, b""))
            stream.service()
        assert serves(stream, stack.enter_context(connect(stream))) and serves(stream, first)


@pytest.mark.parametrize("scheme", TCP)
def test_garbage_over_tcp(scheme, rng):
    ping = vrpn.HEADER.pack(vrpn.HEADER.size, 0, 0, 0, 5)
    seeds = [vrpn._description(-1, 0, b"body0"), vrpn._description(-2, 5, vrpn.PING), ping, vrpn.COOKIE]
    with closing(open_stream(f"{scheme}://:0", bodies(*NAMES))) as stream, connect(stream) as good:
        for data in mutants(rng, seeds, 400 if scheme == "vrpn" else 40):
            with connect(stream, vrpn.COOKIE * (rng.random() < 0.9) + data):
                stream.service()
                stream.service()
        assert serves(stream, good)
        until(lambda: stream.service() or stream.clients == 1)


def test_vrpn_calls_back_only_the_computer_that_asked(rng, monkeypatch):
    called = []
    monkeypatch.setattr(TcpServer, "call", lambda self, address: called.append(address))  # so no call is really made
    with closing(open_stream("vrpn://:0", bodies(*NAMES))) as stream, udp_socket() as asker:
        for data in mutants(rng, [b"127.0.0.9 4000\0", b"127.0.0.9 22\0", b"127.0.0.9 99999\0"], 1000):
            asker.sendto(data, ("127.0.0.1", stream.port))
            stream.service()
    assert ("127.0.0.1", 4000) in called
    assert all(host == "127.0.0.1" and 1024 <= port <= 65535 for host, port in called)


def test_garbage_to_natnet(rng):
    packet = natnet_packets.packet
    seeds = [packet(kind, b"UpAxis\0") for kind in range(14)]
    with udp_socket() as data_port, udp_socket() as bad, udp_socket() as good:
        with closing(open_stream(f"natnet://:0?data_port={data_port.getsockname()[1]}", bodies(*NAMES))) as stream:
            for data in mutants(rng, seeds, 2000):
                bad.sendto(data, ("127.0.0.1", stream.port))
                stream.service()
            good.sendto(packet(natnet_packets.KEEP_ALIVE), ("127.0.0.1", stream.port))
            stream.service()
            stream.publish(moment(ROWS))
        assert natnet_packets.HEADER.unpack_from(good.recv(65536))[0] == natnet_packets.FRAME


def test_garbage_to_mavlink(rng):
    link = common.MAVLink(None, 1, 1)
    request = link.timesync_encode(0, 5)
    seeds = [request.pack(link), request.pack(link, True), link.heartbeat_encode(2, 12, 0, 0, 0).pack(link)]
    with udp_socket() as vehicle, closing(open_stream(f"mavlink://:{vehicle.getsockname()[1]}", bodies("a"))) as stream:
        stream.service()
        address = vehicle.recvfrom(999)[1]
        for data in mutants(rng, seeds, 2000):
            vehicle.sendto(data, address)
            stream.service()
        assert list(datagrams(vehicle))
        stream.publish(moment({"a": row((1, 2, 3))}))
        (odometry,) = (link.decode(bytearray(data)) for data in datagrams(vehicle))
        np.testing.assert_allclose([odometry.x, odometry.y, odometry.z], [1, -2, -3])


@given(st.sampled_from(["vrpn", "osc:", "igtl://", ""]), st.text(":/?&=[]@#%.019ab \0é", max_size=20))
def test_any_text_is_a_url_or_gets_a_message(start, rest):
    try:
        url = parse_url(start + rest)
    except GlowtrackError as error:
        assert str(error).startswith("stream ")
    else:
        assert 0 <= url.port <= 65535 and url.host
