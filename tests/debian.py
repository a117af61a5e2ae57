"""Debian systems for emulators to run. Packages are only unpacked, so nothing is installed on this machine."""

import fcntl
import hashlib
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote

from glowtrack.provisioning.installer.build import FLAGS
from glowtrack.provisioning.payload import DIRECTIVES
from tests import needs

KEYRING = Path("/usr/share/keyrings/debian-archive-keyring.gpg")
FETCHED = "fetched.txt"  # in an unpacked system: each package, with its version
KERNELS = needs.ROOT / "cython_ext/glowtrack_native"


def call(*command, text="", **options):
    """What a command prints. It must succeed."""
    done = subprocess.run(
        [str(word) for word in command], input=text, capture_output=True, text=True, errors="replace", **options
    )
    assert done.returncode == 0, f"{command[0]} failed:\n{done.stdout}{done.stderr}"
    return done.stdout


def cached(name, recipe, build):
    """A folder that `build(folder)` fills on first use, and again for each new recipe."""
    home = needs.CACHE / f"{name}-{hashlib.sha256(repr(recipe).encode()).hexdigest()[:8]}"
    home.mkdir(parents=True, exist_ok=True)
    folder = home / "root"
    with (home / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (home / "complete").exists():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            build(folder)
            (home / "complete").touch()
    return folder


def download(state, architecture, suites, packages):
    """Fetches packages, and all that they depend on, into state/archives. Returns the options that point apt there."""
    apt_get = needs.program("apt-get")
    needs.need(KEYRING.exists(), "Debian's archive keyring")
    mirrors = call(apt_get, "indextargets", "--format", "$(REPO_URI)", "Label: Debian").split()
    needs.need(mirrors, "a Debian mirror in apt's lists (run apt-get update)")
    for folder in ("lists/partial", "archives/partial", "parts"):
        (state / folder).mkdir(parents=True, exist_ok=True)
    (state / "status").touch()
    lines = [f"deb [arch={architecture} signed-by={KEYRING}] {mirrors[0]} {suite} main\n" for suite in suites]
    (state / "sources.list").write_text("".join(lines))
    settings = {
        "APT::Architecture": architecture,
        "APT::Architectures": architecture,
        "Dir::Cache": state,
        "Dir::State": state,
        "Dir::State::status": state / "status",
        "Dir::Etc::sourcelist": state / "sources.list",
        "Dir::Etc::sourceparts": state / "parts",
    }
    options = [f"-o{key}={value}" for key, value in settings.items()]
    call(apt_get, *options, "update")
    call(apt_get, *options, "install", "--yes", "--download-only", "--no-install-recommends", *packages)
    return options


def unpack(state, root):
    """Unpacks what `download` fetched. No package's own scripts run."""
    for folder in ("bin", "sbin", "lib", "lib64"):
        (root / "usr" / folder).mkdir(parents=True)
        (root / folder).symlink_to(f"usr/{folder}")
    for package in sorted(state.glob("archives/*.deb")):
        # dpkg-deb's own extraction would replace the links above with folders.
        with subprocess.Popen(["dpkg-deb", "--fsys-tarfile", package], stdout=subprocess.PIPE) as archive:
            subprocess.run(["tar", "-x", "--keep-directory-symlink", "-C", root], stdin=archive.stdout, check=True)
    (root / FETCHED).write_text("".join(f"{unquote(path.stem)}\n" for path in sorted(state.glob("archives/*.deb"))))


def compile_blob_kernel(folder, root, compiler):
    """Compiles the blob kernel into folder/glowtrack_native, for the Python whose headers are under `root`."""
    include, package = root / "usr/include", folder / KERNELS.name / "blobs"
    package.mkdir(parents=True, exist_ok=True)
    shutil.copy(KERNELS / "__init__.py", package.parent)
    shutil.copy(KERNELS / "blobs/__init__.py", package)
    source = package / "scanner.c"
    cython = [sys.executable, "-m", "cython", "-3", "-X", DIRECTIVES, "-I", KERNELS.parent]
    call(*cython, KERNELS / "blobs/scanner.pyx", "-o", source)
    headers = ["-I", KERNELS / "blobs", "-I", next(include.glob("python3.*")), "-idirafter", include]
    call(needs.program(compiler), *FLAGS, "-shared", "-fPIC", *headers, source, "-o", source.with_suffix(".so"))
    source.unlink()
