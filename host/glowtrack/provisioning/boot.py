"""The files on a Raspberry Pi OS boot partition that make its next boot install a node."""

import secrets
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import yaml

from glowtrack.provisioning import payload
from glowtrack.provisioning.installer.first_boot import SERVICE
from glowtrack.provisioning.installer.orders import ARCHIVE, LOGIN, STATUS, Orders, edit_cmdline
from glowtrack.provisioning.installer.system import BOOT
from glowtrack_edge.atomic import write_file
from glowtrack_edge.errors import GlowtrackError

MARK = "# Written by glowtrack provision."
PREPARE = ["python3", f"{BOOT}/{ARCHIVE}", "prepare"]
# The wizard asks at the console for a user, and holds back multi-user.target, which runcmd waits for. Raspberry Pi's
# cloud-init masks it when it adds a user, and this does not rely on that.
NO_WIZARD = ["systemctl", "mask", "--now", "--no-block", "userconfig.service"]
# The real path, since Bookworm rewrites the script, and reboots once more, when it is given as /boot/firstrun.sh.
RUN_ONCE = [
    f"systemd.run={BOOT}/firstrun.sh",
    "systemd.run_success_action=reboot",
    "systemd.unit=kernel-command-line.target",
]
FIRSTRUN = f"""\
#!/bin/sh
{MARK}
{" ".join(PREPARE)}
sed -i -E 's/ systemd[.](run|run_success_action|unit)=[^ ]*//g' {BOOT}/cmdline.txt
rm -f {BOOT}/firstrun.sh
exit 0
"""


@dataclass(frozen=True)
class BootPartition:
    """As it was found."""

    config: str
    cmdline: str
    cloud_init: bool

    def changes(self, orders: Orders) -> dict[str, bytes]:
        """In the order to write them: what starts the installer comes after all that it needs."""
        waiting = f"glowtrack node {orders.name}\nWAITING. The board has not booted from this card yet.\n"
        texts = {STATUS: waiting, "config.txt": orders.config(self.config)}
        if self.cloud_init:
            instance = f"glowtrack-{secrets.token_hex(6)}"  # cloud-init acts once for each
            commands = [PREPARE, ["systemctl", "start", "--no-block", SERVICE]]
            user_data = {
                "hostname": orders.hostname,
                "manage_etc_hosts": True,
                # `prepare` gives it its keys and sudo, as it does on Bookworm.
                "users": [{"name": LOGIN, "lock_passwd": True, "shell": "/bin/bash", "sudo": None}],
                "bootcmd": [NO_WIZARD],
                "runcmd": commands,
            }
            texts["user-data"] = f"#cloud-config\n{MARK}\n{yaml.safe_dump(user_data)}"
            texts["meta-data"] = yaml.safe_dump({"instance-id": instance, "dsmode": "local"})
            words = [f"ds=nocloud;i={instance}"]
        else:
            texts["firstrun.sh"], words = FIRSTRUN, RUN_ONCE
        # Under a read-only root from an earlier provisioning, the new one would vanish at the next boot.
        stale = ("systemd.run", "systemd.unit=", "ds=nocloud", "overlayroot=")
        texts["cmdline.txt"] = edit_cmdline(orders.cmdline(self.cmdline), stale, words)
        encoded = {name: text.encode(errors="surrogateescape") for name, text in texts.items()}
        return {ARCHIVE: payload.archive(orders)} | encoded


def inspect(where: Path, names: Iterable[str], read_bytes: Callable[[str], bytes]) -> BootPartition:
    present = {name.lower() for name in names}

    def read(name: str) -> str:
        data = read_bytes(name) if name in present else b""
        return data.decode("utf-8-sig", errors="surrogateescape").replace("\r\n", "\n")

    if not {"config.txt", "cmdline.txt"} <= present:
        raise GlowtrackError(
            f"{where} has no config.txt and cmdline.txt, so it is no Raspberry Pi OS image or boot partition (bootfs). "
            "Other systems are set up while they run, as ssh://USER@BOARD."
        )
    if not any(name.startswith("initramfs") for name in present):
        raise GlowtrackError(f"{where} is not Raspberry Pi OS Bookworm or Trixie. Start from one of those.")
    for name in ("firstrun.sh", "user-data"):
        text = read(name)
        settings = [line for line in text.split("\n") if line.strip() and not line.lstrip().startswith("#")]
        if settings and MARK not in text:
            raise GlowtrackError(
                f"{where} has settings of its own in {name}, which would be lost. Write the image again without "
                "customising it, or boot it and set it up as ssh://USER@BOARD."
            )
    return BootPartition(read("config.txt"), read("cmdline.txt"), "user-data" in present)


def inspect_folder(folder: Path) -> BootPartition:
    if not (folder / "config.txt").exists() and (images := sorted([*folder.glob("*.img"), *folder.glob("*.img.xz")])):
        raise GlowtrackError(f"{folder} is a folder of images, and no boot partition. Name one, such as {images[0]}.")
    return inspect(folder, (path.name for path in folder.iterdir()), lambda name: (folder / name).read_bytes())


def write_folder(folder: Path, partition: BootPartition, orders: Orders) -> None:
    for name, content in partition.changes(orders).items():
        write_file(folder / name, content, 0o600 if name == ARCHIVE else 0o666)
