import ipaddress
import socket
import subprocess

import cv2
import numpy as np

from glowtrack.monitor.access import Gate
from glowtrack.monitor.phone import BLOCKS, own_address, qr_code
from tests.needs import program


def test_the_printed_code_is_read_by_zbar(tmp_path):
    url = "http://192.168.1.20:8080/?token=0123456789abcdefghij_-AB"
    codes = np.array([[BLOCKS.index(block) for block in line] for line in qr_code(url, False).splitlines()])
    dark = np.stack([codes & 1, codes >> 1], axis=1).reshape(-1, codes.shape[1])
    assert codes.shape[1] < 80 and not dark[:4].any() and not dark[:, :4].any()
    cv2.imwrite(tmp_path / "code.png", np.kron(255 - 255 * dark, np.ones((6, 6))).astype(np.uint8))
    read = subprocess.run([program("zbarimg"), "--raw", "-q", "--nodbus", tmp_path / "code.png"], capture_output=True)
    assert read.stdout.decode().strip() == url


def test_there_is_a_code_only_beyond_loopback_and_it_has_the_token(monkeypatch):
    gate = Gate("127.0.0.1", 0)
    gate.socket.close()
    assert gate.phone_url is None
    monkeypatch.setattr("glowtrack.monitor.access.own_address", lambda: "192.168.1.20")
    gate._address, gate._token = "0.0.0.0", "secret"
    assert gate.phone_url == f"http://192.168.1.20:{gate.port}/?token=secret" and socket.gethostname() in gate.url


def test_the_address_for_a_phone_is_not_loopback():
    assert (address := own_address()) is None or not ipaddress.ip_address(address).is_loopback
