"""Other people's libraries that cannot share our environment, and a network in which they can find nobody else."""

import os
import subprocess
import sys

from tests import needs
from tests.debian import cached, call
from tests.faults.network import ISOLATE

LOOPBACK = "ip link set lo up multicast on && ip route add default dev lo"


def packages(name, *requirements):
    """A folder that holds these wheels."""
    needs.need(sys.platform == "linux" and os.uname().machine == "x86_64", f"x86-64 Linux, for {name}")
    needs.need(sys.version_info < (3, 14), f"a Python that {name} has wheels for")
    install = [needs.program("uv"), "pip", "install", "--python", sys.executable]
    return cached(name, (sys.version, requirements), lambda folder: call(*install, "--target", folder, *requirements))


def isolated(function, *arguments):
    """Calls a module's function, with strings, in a network namespace that has only a loopback interface."""
    needs.program("ip")
    needs.need(subprocess.run([*ISOLATE, "true"], capture_output=True).returncode == 0, "network namespaces")
    module = "tests." + function.__module__.rpartition("tests.")[2]
    code = f"import sys, {module} as module; module.{function.__name__}(*sys.argv[1:])"
    command = [*ISOLATE, "sh", "-c", f'{LOOPBACK} && exec "$@"', "sh", sys.executable, "-c", code, *arguments]
    return call(*command, cwd=needs.ROOT, env=os.environ | {"PATH": needs.PATH}, timeout=200)
