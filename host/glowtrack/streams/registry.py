"""Opens the stream that a URL names. A protocol's module is imported only when it is used."""

from collections.abc import Sequence

from glowtrack.rig.model import Body
from glowtrack.streams.address import parse_url
from glowtrack.streams.base import Stream
from glowtrack_edge.options import load_driver

PROTOCOLS = {
    "vrpn": "glowtrack.streams.vrpn:Vrpn",
    "natnet": "glowtrack.streams.natnet:NatNet",
    "igtl": "glowtrack.streams.igtl:OpenIgtLink",
    "glowtrack": "glowtrack.streams.native:Native",
    "mavlink": "glowtrack.streams.mavlink:Mavlink",
    "osc": "glowtrack.streams.osc:Osc",
    "vmc": "glowtrack.streams.vmc:Vmc",
    "opentrack": "glowtrack.streams.opentrack:Opentrack",
    "ros2": "glowtrack.streams.ros2:Ros2",
}


def open_stream(text: str, bodies: Sequence[Body]) -> Stream:
    url = parse_url(text)
    stream: Stream = load_driver(PROTOCOLS, url.scheme, text)(url, bodies)
    return stream
