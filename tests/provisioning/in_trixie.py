"""Runs at the first boot of the emulated Trixie machine, beside cloud-init. See in_machine.py."""

from in_machine import BOOT, fact, login, shell, show, wait


def held_up():
    """The wizard waits for a person, and cloud-init has done all that comes before multi-user.target."""
    return show("ActiveState", "userconfig") == "activating" and show("ActiveState", "cloud-config") == "active"


def ended():
    return any(word in (BOOT / "glowtrack-status.txt").read_text() for word in ("DONE", "FAILED"))


# Optimising the blob kernel would take most of the time.
shell("""printf '#!/bin/sh\\nexec /usr/bin/gcc "$@" -O0' > /usr/local/bin/gcc; chmod +x /usr/local/bin/gcc""")
wait(lambda: held_up() or ended())
fact("jobs", " ".join(shell("systemctl list-jobs").split()))
if ended():
    fact("cloud-init", shell("cloud-init status"))
    fact("node", show("ActiveState"))
    login()
shell("sync; systemctl poweroff --force")
