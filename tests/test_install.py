"""Each way to install gives a glowtrack that runs outside the checkout, with only the dependencies that it declares."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.needs import ROOT, need, program

pytestmark = pytest.mark.slow


def run(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "GIT_"))}
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, env=environment, capture_output=True, text=True, timeout=1800
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


@pytest.fixture
def source(tmp_path):
    """A repository of the checkout's files as they stand, with nothing built."""
    git, copy = program("git"), tmp_path / "source"
    need((ROOT / ".git").exists(), "a git checkout")
    for name in run(git, "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT).split("\0"):
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    identity = ("-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false")
    for step in (("init",), ("add", "."), (*identity, "commit", "--message", "Copy")):
        run(git, *step, cwd=copy)
    return copy


@pytest.fixture(scope="module")
def env(tmp_path_factory):
    """It holds only what pip has installed for glowtrack."""
    folder = tmp_path_factory.mktemp("env")
    run(sys.executable, "-m", "venv", folder, cwd=folder)
    return folder


@pytest.mark.parametrize("kind", ["git", "wheel", "sdist"])
def test_the_demo_runs_from(kind, source, env, tmp_path):
    """pip builds the git URL in isolation. The others use our own Cython, whose cache `make test` keeps."""
    pip, dist = (env / "bin/pip", "--quiet"), tmp_path / "dist"
    if kind == "git":
        package = f"git+{source.as_uri()}"
    else:
        only = ["--wheel"] if kind == "wheel" else []  # else it makes an sdist, and the wheel from that alone
        run(sys.executable, "-m", "build", "--no-isolation", *only, "--outdir", dist, cwd=source)
        (package,) = dist.glob("*.whl")
    run(*pip, "uninstall", "--yes", "glowtrack", cwd=tmp_path)
    for bytecode in env.glob("lib/*/site-packages/glowtrack*"):
        shutil.rmtree(bytecode)
    run(*pip, "install", "--no-compile", package, cwd=tmp_path)
    shutil.rmtree(source)
    report = run(env / "bin/glowtrack", "demo", "--headless", "--stream", "glowtrack://:0", cwd=tmp_path)
    assert float(re.search(r"drone +tracked +[\d.]+ % +([\d.]+)", report)[1]) < 3
    run(env / "bin/glowtrack-node", "--version", cwd=tmp_path)
