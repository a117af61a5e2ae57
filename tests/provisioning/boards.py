"""A board in a folder. The installer and the node are real, and the system's tools are stand-ins."""

import json
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path
from zipfile import ZipFile

import yaml

from glowtrack_native.blobs import scanner
from tests import needs

HERE = Path(__file__).parent
REAL_TOOLS = ("sh", "cat", "rm", "mktemp", "sed", "true", "grep", "echo")
RECORDED_TOOLS = ("dpkg", "groupadd", "usermod", "chown", "nmcli", "nm-online", "rfkill", "raspi-config", "mount")


class Board:
    def __init__(self, root, python=(sys.executable,), compiler=None):
        self.root, self.boot, self.tools = root, root / "boot/firmware", root / "tools"
        self.environment = {"DESTDIR": str(root), "PATH": str(self.tools), "OPENBLAS_NUM_THREADS": "1"}
        for folder in (self.tools, root / "usr/bin", root / "etc"):
            folder.mkdir(parents=True)
        (root / "etc/hosts").write_text("127.0.0.1\tlocalhost\n127.0.1.1\t\traspberrypi\n")
        (root / "installed").touch()
        for name in REAL_TOOLS:
            (self.tools / name).symlink_to(needs.program(name))
        for name in (*RECORDED_TOOLS, "systemd-run"):
            self.tool(name, "")
        self.tool("python3", f'exec {shlex.join(python)} "$@"')
        shutil.copy(self.tools / "python3", root / "usr/bin")
        self.tool("gcc", f"export PATH={shlex.quote(needs.PATH)}; {compiler or _reuse_our_kernel()}")
        self.tool("sudo", '[ "$1" = -n ] && shift; exec "$@"')
        self.tool("useradd", 'for last; do :; done; echo "$last" >> "$DESTDIR/users"')
        self.tool("id", 'grep -qsx "$1" "$DESTDIR/users"')
        self.tool("dpkg-query", 'cat "$DESTDIR/installed"')
        self.tool("journalctl", 'cat "$DESTDIR/journal"')
        self.tool("sleep", f"exec {needs.program('sleep')} 0.5")
        self.tool("systemctl", f'exec {sys.executable} -IS {HERE / "systemctl.py"} "$@"')
        self.online(True)

    def tool(self, name, script):
        (self.tools / name).write_text(f'#!/bin/sh\necho {name} "$@" >> "$DESTDIR/calls"\n{script}\n')
        (self.tools / name).chmod(0o755)

    def online(self, online):
        record = 'for word; do echo "$word installed" >> "$DESTDIR/installed"; done'
        self.tool("apt-get", record if online else "echo 'E: Temporary failure resolving the mirror'; exit 100")

    def calls(self, start):
        return [line for line in self.text("calls").splitlines() if line.startswith(start)]

    def text(self, path):
        return (self.root / path).read_text()

    def run(self, *command):
        return subprocess.run(command, env=self.environment, capture_output=True, text=True, timeout=1800)

    def first_boot(self):
        """Runs what the boot partition asks for: firstrun.sh, or cloud-init's steps up to its first runcmd."""
        if (self.boot / "firstrun.sh").exists():
            assert "systemd.run=/boot/firmware/firstrun.sh" in self.text("boot/firmware/cmdline.txt").split()
            script = self.text("boot/firmware/firstrun.sh")
        else:
            user_data = yaml.safe_load(self.text("boot/firmware/user-data"))
            for command in user_data.get("bootcmd", []):
                self.run(*command)
            for user in user_data.get("users", []):
                self.run("useradd", user["name"])
            masked = any("userconfig.service" in call and "--now" in call for call in self.calls("systemctl mask"))
            assert masked, "the wizard holds back multi-user.target, and so runcmd"
            script = shlex.join(user_data["runcmd"][0])
        done = self.run("sh", "-ec", script.replace("/boot/firmware", str(self.boot)))
        assert done.returncode == 0, done.stdout + done.stderr

    def install_service(self):
        """One try of the unit that the first boot has enabled."""
        assert self.calls("systemctl enable glowtrack-install.service")
        unit = self.text("etc/systemd/system/glowtrack-install.service")
        words = unit.split("ExecStart=")[1].splitlines()[0].split()
        return self.run(*(f"{self.root}{word}" if word.startswith("/") else word for word in words))

    def installer(self, archive, command="install"):
        (self.root / "sent.pyz").write_bytes(archive)
        return self.run("python3", self.root / "sent.pyz", command)

    @property
    def release(self):
        return (self.root / "opt/glowtrack/current").resolve()

    @property
    def running(self):
        return "=active" in self.run("systemctl", "show", "glowtrack-node.service").stdout

    def stop(self):
        self.run("systemctl", "disable", "--now", "glowtrack-node.service")


def _reuse_our_kernel():
    """Saves compiling in every test. The emulated boards do compile."""
    return f'for last; do :; done; cp {shlex.quote(scanner.__file__)} "$last"'


def heard(link, name, patience_s=120):
    """The node's health, once its frames arrive."""
    end_s = time.monotonic() + patience_s
    while time.monotonic() < end_s:
        link.poll(0.1)
        for node in link.health().nodes:
            if node.name == name and node.fps and node.blobs:
                return node
    raise AssertionError(f"no frames from {name}: {link.health()}")


def orders_in(archive):
    with ZipFile(archive) as packed:
        return json.loads(packed.read("orders.json"))


def mode(path):
    return path.stat().st_mode & 0o777
