import socket
import struct
from contextlib import closing

import numpy as np
import pytest
from pyigtl.messages import CRC64

from glowtrack.streams.address import parse_url
from glowtrack.streams.igtl import crc64
from glowtrack.streams.registry import open_stream
from glowtrack.tracking.results import INERTIAL, PREDICTED
from glowtrack_edge.errors import GlowtrackError
from tests.streams.clients import datagrams, osc_messages
from tests.streams.studio import bodies, moment, row, udp_socket


@pytest.fixture
def udp():
    with udp_socket() as made:
        made.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
        yield made


def bundles(udp, options, *moments):
    with closing(open_stream(f"osc://:{udp.getsockname()[1]}?{options}", bodies(*moments[0].step.bodies))) as stream:
        found = []
        for each in moments:
            stream.publish(each)
            found += map(osc_messages, datagrams(udp))
        return found


@pytest.mark.parametrize(
    ("text", "host", "port"),
    [
        ("vrpn", "127.0.0.1", 3883),
        ("natnet://", "127.0.0.1", 1510),
        (" IGTL://:19000/ ", "127.0.0.1", 19000),
        ("osc?body=a", "127.0.0.1", 9000),
        ("vrpn://0.0.0.0", "0.0.0.0", 3883),
        ("mavlink://[::1]:14540?body=a", "::1", 14540),
    ],
)
def test_addresses_default_to_loopback_and_the_protocols_port(text, host, port):
    url = parse_url(text)
    assert (url.host, url.port) == (host, port)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("vprn://:0", "Did you mean 'vrpn'"),
        ("vrpn://:99999", "write it like vrpn://127.0.0.1:3883"),
        ("vrpn://3883", "write it like"),
        ("vrpn:3883", "write it like"),
        ("vrpn://:0?bodi=a", "Did you mean 'body'"),
        ("vrpn://:0?body=toll", "Did you mean 'tool'"),
        ("vrpn://:0?up=x", "Make it z or y"),
        ("vrpn://:0?up=y&up=z", "stands twice"),
        ("vrpn://:0?rate_hz=nan", "from 0.01"),
        ("vrpn://:0?predict_s=20", "from 0 to 0.25"),
        ("mavlink://:0", r"Name one of tool, drone with \?body=NAME"),
        ("mavlink://:0?body=tool&up=y", "has no option 'up'"),
        ("osc://:0", "give the port"),
    ],
)
def test_a_bad_url_is_refused_with_its_mend(text, said):
    with pytest.raises(GlowtrackError, match=said):
        open_stream(text, bodies("tool", "drone"))


def test_a_taken_port_and_an_unknown_computer_are_named(udp, monkeypatch):
    with pytest.raises(GlowtrackError, match="Stop the program that has the port"):
        open_stream(f"natnet://:{udp.getsockname()[1]}", [])

    def unknown(*_, **__):
        raise socket.gaierror

    monkeypatch.setattr(socket, "getaddrinfo", unknown)
    with pytest.raises(GlowtrackError, match="cannot find the computer 'elsewhere'"):
        open_stream("osc://elsewhere", [])


@pytest.mark.parametrize(("rate_hz", "count"), [(30, 60), (50, 100), (120, 240), (500, 240)])
def test_the_rate_limit_holds_on_average_whatever_the_jitter(udp, rng, rate_hz, count):
    times_ns = 10**18 + ((np.arange(240) / 120 + rng.uniform(0, 5e-4, 240)) * 1e9).astype(int)
    moments = [moment({"a": row()}, now_ns=t_ns) for t_ns in times_ns.tolist()]
    assert len(bundles(udp, f"rate_hz={rate_hz}", *moments)) == pytest.approx(count, abs=1)


def test_prediction_covers_the_poses_age_and_the_time_asked_for(udp):
    moving = moment({"a": row(velocity=(2, 0, 0), angular_rate=(0, 0, 10))}, age_ns=20_000_000)
    (bundle,) = bundles(udp, "predict_s=0.03", moving)
    np.testing.assert_allclose(bundle["/glowtrack/a/pose"], [0.1, 0, 0, np.cos(0.25), 0, 0, np.sin(0.25)], atol=1e-6)
    assert bundle["/glowtrack/time"][0] == pytest.approx(moving.now_ns / 1e9 + 0.03, abs=1e-6)


@pytest.mark.parametrize(("options", "valid"), [("", "abc"), ("accept=inertial", "ab"), ("accept=tracked", "a")])
def test_accept_names_the_weakest_status_that_is_valid(udp, options, valid):
    (bundle,) = bundles(udp, options, moment({"a": row(), "b": row(status=INERTIAL), "c": row(status=PREDICTED)}))
    for name, status in zip("abc", ("tracked", "inertial", "predicted"), strict=True):
        assert bundle[f"/glowtrack/{name}/status"] == [status if name in valid else "lost"]
        assert (f"/glowtrack/{name}/pose" in bundle) == (name in valid)


def test_osc_escapes_names_chooses_bodies_and_splits_a_crowd(udp):
    crowd = moment({f"left hand/{n}*": row((n, 0, 0)) for n in range(60)})
    parts = bundles(udp, "", crowd)
    assert len(parts) > 3 and all("/glowtrack/time" in part for part in parts)
    whole = {address: values for part in parts for address, values in part.items()}
    assert [whole[f"/glowtrack/left%20hand%2F{n}%2A/pose"][0] for n in range(60)] == list(range(60))
    (chosen,) = bundles(udp, "body=left hand/3*&body=left%20hand/4*", crowd)
    assert sorted(values[0] for address, values in chosen.items() if address.endswith("pose")) == [3, 4]


def test_a_vehicle_is_never_handed_another_bodys_pose(udp):
    with closing(open_stream(f"opentrack://:{udp.getsockname()[1]}", bodies("head"))) as stream:
        stream.set_bodies(bodies("other"))
        stream.publish(moment({"other": row((1, 1, 1))}))
        stream.set_bodies(bodies("other", "head"))
        stream.publish(moment({"other": row((1, 1, 1)), "head": row((0, 0, 2))}))
    assert [struct.unpack("6d", data)[:3] for data in datagrams(udp)] == [(0, 200, 0)]


def test_the_igtl_checksum_is_the_one_that_pyigtl_makes(rng):
    data = rng.bytes(48)  # pyigtl does not check what it receives, but 3D Slicer does
    assert crc64(data) == CRC64(data)


def as_uosc(data):
    """The messages that Unity's uOSC gets. It goes on from where it stopped reading, and reads no double."""
    found, at = {}, 16

    def text():
        nonlocal at
        word = data[at : data.index(0, at)]
        at += len(word) + 4 - len(word) % 4
        return word.decode()

    def number(kind):
        nonlocal at
        at += 4
        return struct.unpack_from(f">{kind}", data, at - 4)[0]

    while at < len(data):
        end = number("i") + at
        address, kinds = text(), text()[1:]
        found[address] = [text() if kind == "s" else number(kind) for kind in kinds if kind in "ifs"]
        if at != end:
            break  # it logs an error, and takes what follows for the next message's size
    return found


def test_unitys_uosc_reads_every_message_when_the_time_is_text(udp):
    sent = moment({"a": row((1, 2, 3))}, age_ns=0, now_ns=1_800_000_000_000_123_456)
    for options in ("", "time=text"):
        with closing(open_stream(f"osc://:{udp.getsockname()[1]}?{options}", bodies("a"))) as stream:
            stream.publish(sent)
    usual, with_text = datagrams(udp)
    assert next(iter(osc_messages(usual).items())) == ("/glowtrack/time", [sent.exposed_ns / 1e9])
    assert "/glowtrack/a/pose" not in as_uosc(usual)
    assert as_uosc(with_text) == osc_messages(usual) | {"/glowtrack/time": ["1800000000.000123"]}
    assert osc_messages(with_text) == as_uosc(with_text)
