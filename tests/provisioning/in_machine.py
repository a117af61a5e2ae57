"""Runs at each boot of the emulated machine, and prints what it finds as lines of FACT and JSON."""

import json
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

BOOT, CURRENT = Path("/boot/firmware"), Path("/opt/glowtrack/current")
NODE = "glowtrack-node.service"


def shell(command):
    done = subprocess.run(command, shell=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    return done.stdout.strip()


def fact(name, value):
    print(f"\nFACT {json.dumps({name: value})}")


def wait(check):
    end_s = time.monotonic() + 1200
    while not (found := check()):
        assert time.monotonic() < end_s, shell("journalctl --lines=60 --no-pager")
        time.sleep(2)
    return found


def show(name, unit=NODE):
    return shell(f"systemctl show --value --property={name} {unit}")


def installing():
    status = BOOT / "glowtrack-status.txt"
    wait(lambda: "FAILED" in status.read_text())
    fact("offline", status.read_text())
    Path("/srv/offline").rename("/srv/mirror")
    fact("ssid", shell("nmcli --escape no --get-values 802-11-wireless.ssid connection show glowtrack"))
    fact("hostname", shell("hostname"))
    login()


def login():
    shell(f"install -m 600 {BOOT}/key /run/key")
    ssh = "ssh -i /run/key -oBatchMode=yes -oStrictHostKeyChecking=accept-new -oLogLevel=error glowtrack@127.0.0.1"
    fact("login", shell(f"{ssh} sudo -n id -un"))
    fact("password", shell("getent shadow glowtrack").split(":")[1])


def hosting():
    """The host's unit, set up as docs/reference/host.md says."""
    shell("useradd --system --user-group glowtrack-host; install -d /var/lib/glowtrack")
    shutil.copy("/etc/glowtrack/rig.key", "/var/lib/glowtrack")
    shutil.copy("/mnt/checkout/systemd/glowtrack-host.service", "/etc/systemd/system")
    slow = Path("/etc/systemd/system/glowtrack-host.service.d/slow.conf")
    slow.parent.mkdir()
    slow.write_text("[Service]\nWatchdogSec=300\n")
    fact("host start", shell("systemctl daemon-reload; systemctl start glowtrack-host"))

    def delivering():
        listing = shell("glowtrack nodes /var/lib/glowtrack --json")
        return listing.startswith("{") and [node for node in json.loads(listing)["nodes"] if node["fps"]]

    fact("node", wait(delivering)[0])
    fact("host restarts", show("NRestarts", "glowtrack-host"))
    fact("host log", shell("journalctl --unit glowtrack-host --output=cat"))
    shell("systemctl stop glowtrack-host")


def running():
    wait(lambda: show("ActiveState") == "active")
    fact("root", shell("findmnt --noheadings --output FSTYPE /"))
    fact("user", Path(f"/proc/{show('MainPID')}").owner())
    hosting()

    Path("/run/glowtrack-node/kept").touch()
    os.kill(int(hung := show("MainPID")), signal.SIGSTOP)
    wait(lambda: show("MainPID") != hung and show("ActiveState") == "active")
    fact("watchdog", "Watchdog timeout" in shell(f"journalctl --unit {NODE}"))
    fact("runtime folder kept", Path("/run/glowtrack-node/kept").exists())

    before = CURRENT.resolve()
    fact("bad update", shell(f"python3 {BOOT}/bad.pyz install"))
    fact("after the bad update", [CURRENT.resolve() == before, show("ActiveState")])
    fact("good update", shell(f"python3 {BOOT}/good.pyz install"))
    Path("/run/glowtrack-node/reboot").touch()


if __name__ == "__main__":
    if not CURRENT.exists():
        installing()
    elif not (CURRENT / "glowtrack_edge/node.py").read_text().endswith("# later"):
        running()
    else:
        wait(lambda: show("ActiveState") == "active")
        fact("writes survived", Path("/var/lib/glowtrack").exists())
        shell("systemctl poweroff")
