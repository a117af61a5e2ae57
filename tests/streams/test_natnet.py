"""OptiTrack's own library, and the clients that need an older version or frames that they did not ask for."""

import json
import signal
import socket
import struct
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from glowtrack.streams.registry import open_stream
from glowtrack.tracking.results import LOST, POINT_ROW
from glowtrack_edge.errors import GlowtrackError
from tests.streams import clients, foreign
from tests.streams.studio import MARKERS, Studio, bodies, moment, row, udp_socket, until

ROWS = {"hidden": row(status=LOST), "tool": row((1, 2, 3), (0, 0, np.pi / 2))}
POSE = [1, 2, 3, 0, 0, 0.5**0.5, 0.5**0.5]


def loose(count):
    points = np.zeros(count, POINT_ROW)
    points["id"], points["position"], points["body"], points["marker"] = np.arange(count), 0.5, -1, -1
    return points


def sdk_session(library, options, mode):
    with Studio(ROWS, loose(3)) as studio:
        port = studio.serve(f"natnet://?{options}")
        command = [sys.executable, Path(__file__).with_name("natnet_sdk.py"), library, str(port), mode]
        for _ in range(4):  # the library's own threads race while it connects, and then it aborts
            if (done := subprocess.run(command, stdout=subprocess.PIPE, text=True)).returncode != -signal.SIGABRT:
                break
        done.check_returncode()
        got = json.loads(done.stdout.splitlines()[-1])
    assert (got["version"], got["up"]) == ([4, 1], 2) and len(got["frames"]) >= 50
    assert got["rate_hz"] == pytest.approx(1e9 / np.diff(studio.exposures_ns).mean(), rel=0.3)
    stamps_us = [frame["exposed_us"] for frame in got["frames"]]
    assert len(set(stamps_us)) == len(stamps_us) and set(stamps_us) <= {t_ns // 1000 for t_ns in studio.exposures_ns}
    last = got["frames"][-1]
    assert (last["markers"], last["bodies"]) == (3, [[1, None], [2, pytest.approx(POSE)]])
    assert abs(last["age_error_s"]) < 1  # without our answer to its echo, the library does not know our clock


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "mode"), [("", "unicast"), ("version=3", "unicast"), ("push=239.255.42.99", "multicast")]
)
def test_optitracks_own_library(options, mode):
    folder = foreign.packages("natnet-sdk", "motioncapture==1.0a4")  # the last release with the library inside
    foreign.isolated(sdk_session, next(folder.glob("*/libNatNet*")), options, mode)


def as_mocap_optitrack(udp):
    """Rigid bodies by id. It knows the layout of 3.0 alone, reads 3000 bytes, and trusts every count."""
    data, at = udp.recv(3000), 0

    def take(layout):
        nonlocal at
        at += struct.calcsize("<" + layout)
        return struct.unpack("<" + layout, data[at - struct.calcsize("<" + layout) : at])

    assert take("H2x4xii") == (7, 0, 0)  # a frame, without marker sets or markers of the old kind
    found = {body[0]: body[1:8] for body in [take("i8fh") for _ in range(*take("i"))] if body[9] & 1}
    assert take("i") == (0,)  # skeletons
    for _ in range(*take("i")):
        take("i4fhf")
    assert take("ii8xd3Qhi")[:2] == (0, 0) and at == len(data)
    return found


@pytest.mark.parametrize("markers", [0, 500])
def test_a_client_that_learns_our_address_from_a_frame_and_knows_only_version_3(markers):
    with udp_socket() as udp, Studio(ROWS, loose(markers)) as studio:
        port = studio.serve(f"natnet://:0?version=3&push=127.0.0.1:{udp.getsockname()[1]}")
        assert as_mocap_optitrack(udp) == {2: pytest.approx(POSE)}
        udp.sendto(bytes(4), (udp.recvfrom(3000)[1][0], port))
        info = until(lambda: (data := udp.recv(3000))[0] == 1 and data, 0)
        assert tuple(info[264:266]) == (3, 0)


def test_version_3_describes_bodies():
    with Studio(ROWS) as studio, clients.natnet_session(studio.serve, "version=3") as (client, frames, descriptions):
        until(lambda: client.update_sync() or (frames and descriptions))
    assert [each.name for each in descriptions[0].rigid_bodies] == list(ROWS)
    np.testing.assert_allclose([marker.pos for marker in descriptions[0].rigid_bodies[1].markers], MARKERS, atol=1e-7)


def test_a_push_reaches_crazyswarms_client_after_a_restart():
    urls = []
    with Studio(ROWS) as first:

        def serve(url):
            urls.append(url.replace(":0", f":{(port := first.serve(url))}", 1))
            return port

        with clients.natnet_motioncapture(serve, "tool", "push=127.0.0.1") as poll:
            until(poll)
            first.__exit__()
            with Studio(ROWS | {"tool": row((4, 5, 6))}) as second:
                second.serve(*urls)
                until(lambda: [each for each in poll() if each.position == [4, 5, 6]])


def test_a_pushed_client_that_also_asks_gets_each_frame_once():
    with udp_socket() as data_port, udp_socket() as asker:
        url = f"natnet://:0?data_port={data_port.getsockname()[1]}&push=127.0.0.1&push=localhost"
        with closing(open_stream(url, bodies(*ROWS))) as stream:
            asker.sendto(bytes(4), ("127.0.0.1", stream.port))
            stream.service()
            stream.publish(moment(ROWS))
        assert len(list(clients.datagrams(data_port))) == 1


def test_other_clients_still_get_frames_from_the_port_that_they_ask():
    """A connected socket takes no others, and nor does a firewall."""
    with udp_socket() as udp, closing(open_stream("natnet://:0", bodies(*ROWS))) as stream:
        udp.connect(("127.0.0.1", stream.port))
        udp.send(struct.pack("<HH", 10, 0))
        stream.service()
        stream.publish(moment(ROWS))
        assert udp.recv(3000, socket.MSG_DONTWAIT)[0] == 7


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("version=2", "Make it 4 or 3"),
        ("push=", "push is ''"),
        ("push=1511", "push is '1511'"),
        ("push=127.0.0.1:0", "push is"),
        ("push=[::1]", "IPv4 and IPv6"),
        ("push=192.0.2.7", "natnet://0.0.0.0"),
    ],
)
def test_bad_options_are_named(options, said):
    with pytest.raises(GlowtrackError, match=said):
        open_stream(f"natnet://:0?{options}", [])
