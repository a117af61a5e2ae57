"""Runs the installer on boards through the user's own ssh, with its keys, known hosts and ~/.ssh/config."""

import re
import shutil
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Literal
from urllib.parse import unquote, urlsplit

from glowtrack_edge.errors import GlowtrackError

SCHEME = "ssh://"
AT_ONCE = 8
OPTIONS = ("-oConnectTimeout=15", "-oServerAliveInterval=15", "-oServerAliveCountMax=8")
UPLOAD = 'file=$(mktemp /tmp/glowtrack.XXXXXXXX) && cat > "$file" && echo "$file"'
OLD_PYTHON = "The node needs Python 3.10 or later: Bookworm, Trixie or JetPack 6."
SSH_FAILED = 255


@dataclass(frozen=True)
class Board:
    host: str
    user: str | None = None
    port: int | None = None

    def ssh(self, command: str, *options: str) -> list[str]:
        login = ["-l", self.user] if self.user else []
        port = ["-p", str(self.port)] if self.port else []
        return ["ssh", *OPTIONS, *options, *login, *port, "--", self.host, command]


@dataclass(frozen=True)
class Job:
    name: str
    board: Board
    archive: bytes
    command: Literal["install", "rollback"] = "install"


def parse_board(url: str, user: str | None = None) -> Board:
    try:
        parts = urlsplit(url)
        board = Board(parts.hostname or "", unquote(parts.username) if parts.username else user, parts.port)
        plain = not (parts.password or parts.path.strip("/") or parts.query or parts.fragment)
        if plain and re.fullmatch(r"[\w:][\w.:%-]*", board.host) and re.fullmatch(r"\w[\w.@-]*", board.user or "a"):
            return board
    except ValueError:
        pass
    raise GlowtrackError("A board's address must look like ssh://USER@BOARD or ssh://USER@BOARD:PORT, and no more.")


def run_jobs(jobs: Sequence[Job], say: Callable[[str], None]) -> dict[str, str]:
    """Returns each failure by its job's name. Boards that ask for a password take turns at the terminal."""
    if shutil.which("ssh") is None:
        raise GlowtrackError("This needs the program ssh. Install OpenSSH's client.")
    terminal, printing = threading.Lock(), threading.Lock()

    def outcome(job: Job) -> str | None:
        def tell(line: str) -> None:
            with printing:
                say(f"{job.name}: {line}")

        probe = job.board.ssh("sudo -n true", "-oBatchMode=yes")
        tried = subprocess.run(probe, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")
        if tried.returncode == 0:
            return _install(job, tell, attended=False)
        if not sys.stdin.isatty():
            cause = (tried.stderr.strip().splitlines() or ["no answer"])[-1]
            asks = tried.returncode != SSH_FAILED or re.search("Permission denied|Host key", cause)
            advice = "To be asked for passwords, use a terminal." if asks else "Check its address, power and sshd."
            what = "log in to" if tried.returncode == SSH_FAILED else "become root on"
            return f"cannot {what} {job.board.host} ({cause}). {advice}"
        with terminal:
            tell(f"Logging in to {job.board.host}.")
            return _install(job, tell, attended=True)

    with ThreadPoolExecutor(AT_ONCE) as pool:
        return {job.name: failure for job, failure in zip(jobs, pool.map(outcome, jobs), strict=True) if failure}


def _install(job: Job, tell: Callable[[str], None], attended: bool) -> str | None:
    batch = () if attended else ("-oBatchMode=yes",)
    sent = subprocess.run(job.board.ssh(UPLOAD, *batch), input=job.archive, capture_output=True)
    found = re.search(rb"(?m)^/tmp/glowtrack\.\w+$", sent.stdout)  # a login script may print lines of its own
    if sent.returncode or not found:
        return f"cannot copy to {job.board.host}: {' '.join(sent.stderr.decode(errors='replace').split())}"
    file = found[0].decode()
    script = (
        f"trap 'rm -f {file}' EXIT; trap '' HUP; "
        f"python3 -c 'import sys; sys.exit(sys.version_info < (3, 10) and \"{OLD_PYTHON}\")' && "
        f"sudo python3 {file} {job.command}"
    )
    if attended:
        code = subprocess.run(job.board.ssh(script, "-t")).returncode
    else:
        command = job.board.ssh(script, *batch)
        with subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        ) as ssh:
            for line in ssh.stdout or ():
                tell("".join(filter(str.isprintable, line.decode(errors="replace"))))
        code = ssh.returncode
    if code == SSH_FAILED or code < 0:
        return "the connection broke. The board finishes or rolls back by itself; see `glowtrack nodes`."
    return "failed, for the reason above." if code else None


def raise_failures(failures: dict[str, str]) -> None:
    if failures:
        raise GlowtrackError("\n".join(f"{name}: {failure}" for name, failure in failures.items()))
