"""The guards, against a monitor of the test's own on loopback."""

import http.client
import os
import socket
from contextlib import closing
from urllib.parse import urlsplit

import pytest
import viser
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from glowtrack.monitor import access
from glowtrack.monitor.server import start_server
from glowtrack_edge.errors import GlowtrackError
from tests.live.hosts import Process
from tests.monitor.browser import address
from tests.needs import ROOT, glowtrack

TAKE = ROOT / "tests/fixtures/format1/take.mcap"
TOKEN = "a-token-of-this-test"


@pytest.fixture(scope="module")
def port():
    with Process("replay", TAKE, monitor=True) as host:
        url = urlsplit(address(host))
        assert (url.hostname, url.query) == ("127.0.0.1", "")
        yield url.port


def get(port, target="/", **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=120)) as connection:
        connection.request("GET", target, headers=headers)
        response = connection.getresponse()
        response.read()
        return response


def socket_opens(port, origin, **headers):
    options = {"subprotocols": [f"viser-v{viser.__version__}"], "open_timeout": 120, "proxy": None, "max_size": None}
    try:
        with connect(
            f"ws://127.0.0.1:{port}", origin=origin, additional_headers=headers, max_queue=None, **options
        ) as ws:
            return bool(ws.recv(120))
    except InvalidStatus as refusal:
        assert refusal.response.status_code == 403
        return False


@pytest.mark.slow
def test_only_its_own_page_opens_its_socket(port):
    assert socket_opens(port, f"http://127.0.0.1:{port}")
    for origin in ("http://other.invalid", f"http://127.0.0.1:{port + 1}", f"http://127.0.0.1:{port}.invalid", "null"):
        assert not socket_opens(port, origin)


def test_another_name_for_loopback_is_refused(port):
    assert get(port, Host=f"localhost:{port}").status == 200
    for name in ("other.invalid", "127.0.0.1.invalid", "localhost; script-src *", ""):
        assert get(port, Host=f"{name}:{port}").status == 403


def test_the_page_cannot_be_framed_or_pointed_at_another_server(port):
    assert "frame-ancestors 'none'" in get(port).headers["Content-Security-Policy"]
    for query in ("websocket=ws://other.invalid", "fixedDpr=1&playbackPath=x"):
        response = get(port, f"/?{query}")
        assert (response.status, response.headers["Location"]) == (303, "/")


@pytest.mark.slow
def test_a_token_guards_the_page_and_its_socket():
    with Process("replay", TAKE, monitor=True, env=os.environ | {access.TOKEN_VARIABLE: TOKEN}) as host:
        url = urlsplit(address(host))
        port, origin = url.port, f"http://{url.netloc}"
        for target in ("/", "/?token=", f"/?token={TOKEN}x", "/?token=%C3%A9"):
            assert get(port, target).status == 403
        cookie = get(port, f"/?{url.query}").headers["Set-Cookie"].partition(";")[0]
        assert get(port, Cookie=f"other=1; {cookie}").status == 200
        assert socket_opens(port, origin, Cookie=cookie)
        assert not socket_opens(port, origin)
        assert not socket_opens(port, origin, Cookie=cookie[:-1])
        assert not socket_opens(port, "http://other.invalid", Cookie=cookie)


def test_every_address_beyond_loopback_gets_a_new_token(monkeypatch):
    monkeypatch.delenv(access.TOKEN_VARIABLE, raising=False)
    assert [access.token_for(each) for each in ("127.0.0.1", "::1")] == [None, None]
    tokens = {access.token_for(each) for each in ("0.0.0.0", "::", "192.0.2.1")}
    assert len(tokens) == 3 and all(map(access.TOKEN.fullmatch, tokens))
    monkeypatch.setenv(access.TOKEN_VARIABLE, "short")
    with pytest.raises(GlowtrackError, match="16 to 200"):
        access.token_for("0.0.0.0")


def test_a_taken_port_gives_way_to_a_later_one():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with access.listening_socket("127.0.0.1", port) as own:
            assert port < own.getsockname()[1] < port + access.PORTS_TRIED


def test_an_empty_address_is_refused_before_the_host_starts():
    assert "--listen is empty" in glowtrack("replay", TAKE, "--listen", " ", fails=True).stderr


def test_viser_opens_no_tunnel(monkeypatch):
    monkeypatch.setattr("viser._viser.ViserTunnel", lambda *_: pytest.fail("a tunnel was asked for"))
    server = start_server(access.Gate("127.0.0.1", 0))
    try:
        assert server.request_share_url() is None
    finally:
        server.stop()
