"""From the last packet of an instant to the poses leaving `glowtrack serve`: 8 cameras at 120 Hz, 10 bodies, OSC.

The peer is a bare Python UDP echo on the host's core, tried between the frames of the same run. Both times run from
just before the last send to the kernel's stamp on the answer. The cameras' packets come in one burst.
"""

import select
import socket
import struct
import time
from collections.abc import Iterator
from contextlib import closing

import numpy as np
from numpy.typing import NDArray

from benchmarks.fleet import Fleet, on_last_core
from benchmarks.harness import Row, duration
from glowtrack.live.demo.director import free_port
from glowtrack.simulation import room
from glowtrack_edge.udp import Udp

SECONDS = 20
BODIES = 10
OSC_TIME = struct.Struct(">d")  # at byte 40 of a bundle
ECHO = """
import socket, sys
udp = socket.socket(type=socket.SOCK_DGRAM)
udp.bind(("127.0.0.1", int(sys.argv[1])))
udp.sendto(b"ready", ("127.0.0.1", int(sys.argv[2])))
while True:
    udp.sendto(*udp.recvfrom(2000))
"""


def listener() -> Udp:
    udp = Udp(socket.AF_INET)
    udp.socket.bind(("127.0.0.1", 0))
    return udp


def measure(
    *serve_options: str, seconds: float = SECONDS, warm_s: float = 4
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Seconds for each instant, and for each echo."""
    with closing(listener()) as poses, closing(listener()) as echoes:
        echo_port, stream = free_port(), f"osc://:{poses.socket.getsockname()[1]}"
        with (
            Fleet(room(0, 8, BODIES), "--stream", stream, *serve_options) as fleet,
            on_last_core("-c", ECHO, echo_port, echoes.socket.getsockname()[1]),
        ):
            list(fleet.play(warm_s))
            if not list(echoes.receive(1)) or set(fleet.client.status.bodies.values()) != {"tracked"}:
                raise RuntimeError(f"not ready: {fleet.client.status}")
            list(poses.receive(100_000))
            sent_ns, left_ns, echo_ns = {}, {}, []
            unix_ns = time.time_ns() - time.monotonic_ns()
            for _ in range(round(seconds * 1e9 / fleet.period_ns)):
                t_ns, sent_ns[t_ns // fleet.period_ns] = fleet.shoot()
                time.sleep(fleet.period_ns / 2e9)
                echoes.send(struct.pack("q400x", time.monotonic_ns()), ("127.0.0.1", echo_port))
                select.select([echoes], [], [], fleet.period_ns / 8e9)
                echo_ns += [at_ns - struct.unpack_from("q", data)[0] for data, _, at_ns in echoes.receive(99)]
                for data, _, at_ns in poses.receive(99):
                    left_ns[round((OSC_TIME.unpack_from(data, 40)[0] * 1e9 - unix_ns) / fleet.period_ns)] = at_ns
                fleet.attend()
                fleet.client.poll()
    ours = [left_ns[beat] - at_ns for beat, at_ns in sent_ns.items() if beat in left_ns]
    if len(ours) < 0.9 * len(sent_ns):
        raise RuntimeError(f"only {len(ours)} of {len(sent_ns)} instants were answered: the computer is too busy")
    return np.array(ours) / 1e9, np.array(echo_ns) / 1e9


def run() -> Iterator[Row]:
    ours, echo = measure("--headless")
    for what, share in (("median", 50), ("p99", 99)):
        own, bare = np.percentile(ours, share), np.percentile(echo, share)
        yield Row(
            f"last packet to poses out, {what}",
            duration(own),
            f"echo {duration(bare)}",
            f"{own / bare:.1f} times the echo",
        )
