import json
import socket
import struct
import threading
import time
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

import glowtrack
from glowtrack.streams.native import HEADER, MAGIC
from tests.streams.studio import Studio, row, until

STORED = (Path(__file__).parents[1] / "fixtures/format1/stream.bin").read_bytes()
STORED_2 = (Path(__file__).parents[1] / "fixtures/stream-2.bin").read_bytes()


@contextmanager
def sending(data):
    def serve():
        with server.accept()[0] as connection:
            connection.sendall(data)
            with suppress(OSError):
                connection.shutdown(socket.SHUT_WR)
                connection.recv(1)  # as a host reads what its clients send

    with socket.create_server(("127.0.0.1", 0)) as server:
        thread = threading.Thread(target=serve)
        thread.start()
        yield f"127.0.0.1:{server.getsockname()[1]}"
        thread.join()


def test_the_first_version_is_read_and_ends_with_the_host():
    with sending(STORED + STORED[len(MAGIC) + 1 : -5]) as url:
        (step,) = glowtrack.receive(url)
    pose = step.poses["tool"]
    assert (step.t_ns, step.notices) == (1_800_000_000 * 10**9, ("A notice.",))
    assert (pose.status, pose.rays, pose.error_px) == ("tracked", 12, 0.25)
    np.testing.assert_allclose(pose.rotation @ [1, 0, 0] + pose.position, [0.5, 1, 1], atol=1e-12)
    assert (step.points["id"].tolist(), step.points["views"].tolist()) == ([7], [4])


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (b"HTTP/1.1 400 Bad Request", "not a glowtrack stream"),
        (MAGIC + b"\x09", "version 9"),
        (MAGIC + b"\x01" + b"\xff" * 99, "not a glowtrack stream"),
    ],
)
def test_another_server_is_named(data, said):
    with sending(data) as url, pytest.raises(glowtrack.GlowtrackError, match=said):
        next(glowtrack.receive(url))


def test_the_second_version_has_scores_and_kinds():
    with sending(STORED_2) as url:
        (step,) = glowtrack.receive(url)
    pose, (notice,) = step.poses["tool"], step.notices
    assert (pose.status, pose.score, pose.reason) == ("predicted", 2.5, "two candidates")
    assert (notice, notice.kind, notice.subject) == ("A notice.", "body_dropped", "tool")


def test_a_client_gets_the_second_version_only_if_it_asks():
    with Studio({"tool": row((1, 2, 3), score=9.0)}) as studio:
        port = studio.serve("glowtrack://:0")
        with socket.create_connection(("127.0.0.1", port)) as old, old.makefile("rb") as stream:
            assert stream.read(len(MAGIC) + 1) == STORED[: len(MAGIC) + 1]
            texts, poses, _ = map(stream.read, HEADER.unpack(stream.read(HEADER.size))[3:])
            assert json.loads(texts) == [["tool"], []]
            assert len(poses) == HEADER.unpack_from(STORED, len(MAGIC) + 1)[4]
            assert struct.unpack_from("<ii3d", poses) == (3, 0, 1, 2, 3)
        steps = glowtrack.receive(f"127.0.0.1:{port}", timeout_s=60)
        assert any(step.poses["tool"].score == 9 for step in islice(steps, 100))
        steps.close()


def test_no_host_and_a_silent_host_are_named():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        url = f"127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(glowtrack.GlowtrackError, match="no host answers"):
            next(glowtrack.receive(url))
        reserved.listen()
        with pytest.raises(glowtrack.GlowtrackError, match="sends nothing"):
            next(glowtrack.receive(url, timeout_s=0.05))


def test_a_slow_loop_skips_what_has_grown_old():
    with Studio({"tool": row()}) as studio:
        steps = glowtrack.receive(f"127.0.0.1:{studio.serve('glowtrack://:0')}", timeout_s=60)
        first, published = next(steps), studio.published
        until(lambda: studio.published > published + 40 and time.time_ns() > first.t_ns + 1e9)
        assert next(steps).t_ns > studio.exposures_ns[published + 10]
        steps.close()
