"""An emulated x86 machine without a network: Debian under its own systemd, which boots as a Pi does.

The emulator takes the firmware's part: each boot gets the command line that cmdline.txt then holds.
"""

import hashlib
import json
import os
import platform
import shutil
import sys
import sysconfig
import tempfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from tests import debian, needs
from tests.provisioning import stock

PACKAGES = [
    *("systemd-sysv", "dbus", "udev", "linux-image-amd64", "network-manager", "sudo", "openssh-server"),
    *("python3", "libpython3-dev", "gcc", "libc6-dev", "e2fsprogs", "busybox"),
]
FILES = {
    "etc/fstab": (
        "/dev/vdb / ext4 defaults 0 0\n/dev/vda1 /boot/firmware vfat defaults 0 0\n"
        + "".join(f"{tag} /mnt/{tag} 9p ro,cache=loose,msize=512000 0 0\n" for tag in ("checkout", "libraries"))
    ),
    "etc/apt/sources.list": "deb [trusted=yes] file:/srv/mirror ./\n",
    "etc/initramfs-tools/modules": "virtio_pci\nvirtio_blk\next4\noverlay\n9pnet_virtio\n9p\n",
    "etc/systemd/system.conf.d/slow.conf": "[Manager]\nDefaultTimeoutStartSec=900\nDefaultDeviceTimeoutSec=900\n",
}
PROBE = (
    "[Service]\nExecStart=python3 -u /mnt/checkout/tests/provisioning/{}\nStandardOutput=tty\n"
    "TTYPath=/dev/ttyS0\nExecStopPost=sh -c '[ $EXIT_STATUS != 1 ] || systemctl poweroff --force'\n"
)
SETUP = (
    "mkdir /boot/firmware /mnt/checkout /mnt/libraries && groupadd -r i2c && "
    "systemctl add-wants multi-user.target probe.service && systemctl disable ssh && "
    "systemctl mask serial-getty@ttyS0.service apt-daily.timer apt-daily-upgrade.timer && "
    "update-initramfs -u"
)


@dataclass(frozen=True)
class System:
    """What it has besides the above."""

    suite: str
    packages: list
    files: dict
    setup: str
    offline: list  # packages that only apt can bring, once /srv/offline is renamed to /srv/mirror


BOOKWORM = System(
    "bookworm",
    ["overlayroot"],
    {
        "etc/systemd/system/probe.service": PROBE.format("in_machine.py"),
        "etc/modules-load.d/devices.conf": "vivid\ni2c-stub\n",
        "etc/modprobe.d/devices.conf": (
            "options vivid n_devs=1 node_types=1 num_inputs=1 input_types=0\noptions i2c-stub chip_addr=0x68\n"
        ),
        "etc/udev/rules.d/99-i2c.rules": 'SUBSYSTEM=="i2c-dev", GROUP="i2c", MODE="0660"\n',
        "usr/local/bin/glowtrack": (
            "#!/bin/sh\n"
            "export PYTHONPATH=/mnt/checkout/host:/mnt/checkout/edge:/mnt/checkout/cython_ext:/mnt/libraries\n"
            'exec python3 -m glowtrack "$@"\n'
        ),
    },
    "chmod +x /usr/local/bin/glowtrack",
    ["python3-numpy", "python3-pil"],
)
# Debian's cloud-init lacks Raspberry Pi's patch that masks the wizard for a new user, so it is the harder case.
TRIXIE = System(
    "trixie",
    ["cloud-init", "python3-numpy"],
    {
        "etc/systemd/system/probe.service": PROBE.format("in_trixie.py"),
        "etc/cloud/cloud.cfg.d/99_pi.cfg": (
            "datasource_list: [NoCloud, None]\ndatasource: {NoCloud: {seedfrom: 'file:///boot/firmware'}}\n"
            "network: {config: disabled}\n"
        ),
        "etc/systemd/system/cloud-init-main.service.d/pi.conf": "[Unit]\nRequiresMountsFor=/boot/firmware\n",
        "usr/lib/systemd/system/userconfig.service": (
            "[Unit]\nAfter=systemd-user-sessions.service\n[Service]\nType=oneshot\nExecStart=sleep infinity\n"
            "[Install]\nWantedBy=multi-user.target\n"
        ),
    },
    "systemctl enable userconfig && useradd --create-home pi",
    [],
)


class Machine:
    def __init__(self, image, system):
        needs.need(platform.machine() == "x86_64" and sys.version_info[:2] == (3, 11), "Python 3.11 on x86-64")
        self._qemu = needs.program("qemu-system-x86_64")
        self._system = debian.cached("machine", [PACKAGES, FILES, SETUP, system], partial(_build, system))
        self._image, self._root = image, image.with_name("root.ext4")
        self.facts = {}  # all that its probe has printed
        debian.call("cp", "--sparse=always", self._system / "root.ext4", self._root)

    def read(self, name):
        return debian.call(needs.program("mtype"), "-i", f"{self._image}@@{stock.OFFSET}", f"::{name}")

    def boot(self):
        """Runs until the machine reboots or powers off. Returns which."""
        words = [word for word in self.read("cmdline.txt").split() if not word.startswith(("root=", "console="))]
        command = [self._qemu, "-accel", "tcg", "-cpu", "max", "-m", "2048", "-nic", "none", "-no-reboot"]
        command += ["-display", "none", "-monitor", "none", "-serial", f"file:{self._image.with_name('console')}"]
        command += ["-kernel", self._system / "vmlinuz", "-initrd", self._system / "initrd.img"]
        command += ["-append", " ".join(["root=/dev/vdb", "console=ttyS0", "quiet", "panic=-1", *words])]
        for disk in (self._image, self._root):
            command += ["-drive", f"file={disk},format=raw,if=virtio,cache=unsafe"]
        for tag, path in (("checkout", needs.ROOT), ("libraries", sysconfig.get_path("purelib"))):
            command += ["-virtfs", f"local,path={path},mount_tag={tag},security_model=none,readonly=on"]
        debian.call(*command, timeout=2400)
        console = self._image.with_name("console").read_text(errors="replace")
        print(console[-6000:])
        for line in console.splitlines():
            self.facts.update(json.loads(line[5:]) if line.startswith("FACT ") else {})
        return "reboot" if "reboot: Restarting system" in console else "off"

    def discard(self):
        self._root.unlink()


def _bootstrap(system, root):
    needs.need(os.geteuid() == 0, "root, to build the emulated system")
    mirrors = debian.call("apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian").split()
    needs.need(mirrors, "a Debian mirror in apt's lists (run apt-get update)")
    options = [
        *("--variant=apt", "--dpkgopt=force-unsafe-io", f"--include={','.join(PACKAGES + system.packages)}"),
        '--setup-hook=cd "$1/etc" && mkdir -p initramfs-tools/conf.d && echo MODULES=list >initramfs-tools/conf.d/few',
    ]
    # Its own mount namespace keeps what mmdebstrap mounts away from this machine, even if it is killed.
    debian.call("unshare", "--mount", needs.program("mmdebstrap"), *options, system.suite, root, mirrors[0])


def _build(system, folder):
    base = debian.cached("machine-packages", [system.suite, PACKAGES, system.packages], partial(_bootstrap, system))
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        root = Path(scratch, "root")
        debian.call("cp", "-a", base, root)
        for name, text in (FILES | system.files).items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_text(text)
        debian.call("chroot", root, "sh", "-c", f"{system.setup} && {SETUP}", env={"PATH": "/usr/sbin:/usr/bin"})
        if system.offline:
            _mirror(system, Path(scratch), root / "srv/offline")
        for name in ("vmlinuz", "initrd.img"):
            shutil.copy(root / name, folder / name)
        debian.call(needs.program("mke2fs"), "-t", "ext4", "-d", root, folder / "root.ext4", "3G")


def _mirror(system, state, folder):
    debian.download(state, "amd64", [system.suite], system.offline)
    folder.mkdir()
    index = []
    for number, path in enumerate(state.glob("archives/*.deb")):
        content = path.read_bytes()
        (folder / f"{number}.deb").write_bytes(content)
        place = f"Filename: ./{number}.deb\nSize: {len(content)}\nSHA256: {hashlib.sha256(content).hexdigest()}\n"
        index.append(debian.call("dpkg-deb", "--field", path) + place)
    (folder / "Packages").write_text("\n".join(index))
