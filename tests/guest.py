"""An emulated Debian 13 machine, without a network, whose kernel and libcamera provide virtual cameras.

Packages are only unpacked into the cache, so nothing is installed or loaded on the machine that runs the tests.
"""

import json
import lzma
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

from tests import debian, needs
from tests.edge.cameras.in_guest import PICAMERA2

DEBIAN = [
    "python3-libcamera/trixie-backports",  # the first release with the virtual camera and exposure modes
    "python3-numpy",
    "libpython3-dev",
    "python3-prctl",
    "libarchive13t64",
    "busybox-static",
    "python3-gi",
    "gir1.2-gstreamer-1.0",
    "gir1.2-gst-plugins-base-1.0",
    "gstreamer1.0-plugins-base",
]
# Installed without dependencies, which would bring a second numpy.
WHEELS = ["simplejpeg", "OpenEXR"]
WHEELS_WITH_DEPENDENCIES = ["av", "jsonschema", "libarchive-c", "piexif", "pillow", "smbus2", "tqdm", "videodev2"]
MODULES = ["9p", "9pnet_virtio", "virtio_pci", "i2c-dev", "i2c-stub", "vivid", "vhci-hcd", "uvcvideo"]
MODULE_OPTIONS = {
    "vivid": "n_devs=1 node_types=0x1 num_inputs=1 input_types=0",  # one webcam
    "i2c-stub": "chip_addr=0x68",
    "usbcore": "autosuspend=-1",
}
STEADY = ("-icount", "shift=0")  # a clock that counts instructions, so that a live host keeps up however slow this is
RESULT = "/mnt/out/result.json"

VIRTUAL_CAMERA = """\
marker:
  model: virtual
  frames: {path: /tmp/scene/}
  supported_formats: [{width: 640, height: 400, frame_rates: [30]}]
"""

INIT = """\
#!/busybox sh
/busybox mkdir /bin /guest
/busybox --install -s /bin
{insmod}
share() {{ mkdir -p "/guest$2"; mount -t 9p -o trans=virtio,msize=512000,$3 $1 "/guest$2"; }}
{shares}
for each in devtmpfs:dev proc:proc sysfs:sys; do
  mkdir -p /guest/${{each#*:}}; mount -t ${{each%:*}} none /guest/${{each#*:}}
done
ip link set lo up
export HOME=/tmp PYTHONDONTWRITEBYTECODE=1 OPENBLAS_NUM_THREADS=1
{setup}
chroot /guest {command}
poweroff -f
"""
NODE_SETUP = """\
mount -t tmpfs none /guest/tmp
ln -s system /guest/dev/dma_heap/vidbuf_cached  # the name that picamera2 opens, as a Pi's udev gives it
export PYTHONPATH=/mnt/edge:/mnt:/mnt/out:/opt/python
export LD_LIBRARY_PATH=/usr/lib/x86_64-linux-gnu/blas:/usr/lib/x86_64-linux-gnu/lapack
"""
HOST_SETUP = f"""\
mkdir -p /guest/tmp
for each in bin lib lib64; do ln -s usr/$each /guest/$each; done
export PYTHONPATH={shlex.quote(str(needs.ROOT))}
"""


def run(module, *arguments, timeout_s=900):
    """Runs `python -m module RESULT_FILE arguments...` on Debian's Python, with the node's code and its libraries.

    Returns its JSON, and a report of the console and the versions fetched, since the archives move on.
    """
    root = _system()
    with tempfile.TemporaryDirectory() as scratch:
        debian.compile_blob_kernel(out := Path(scratch), root, "gcc")
        shares = {"/": root, "/mnt/edge": needs.ROOT / "edge", "/mnt/tests": needs.ROOT / "tests"}
        return _boot(root, out, shares, NODE_SETUP, ["python3", "-u", "-m", module, RESULT, *arguments], timeout_s)


def run_host(module, timeout_s=900):
    """The same on the Python of these tests, which has the whole host. Only the kernel is the guest's."""
    folders = {Path(each) for each in ("/usr", sys.base_prefix, sys.prefix, needs.ROOT, *filter(None, sys.path))}
    outermost = [each for each in folders if each.is_dir() and not folders & set(each.parents)]
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-u", "-m", module, RESULT]
        return _boot(
            _system(), Path(scratch), {str(each): each for each in outermost}, HOST_SETUP, command, timeout_s, *STEADY
        )


def _system():
    needs.need(platform.machine() == "x86_64", "an x86-64 machine")
    needs.program("qemu-system-x86_64")
    recipe = [DEBIAN, PICAMERA2, WHEELS, WHEELS_WITH_DEPENDENCIES, VIRTUAL_CAMERA, debian.FETCHED]
    return debian.cached("guest", recipe, _build)


def _boot(root, out, shares, setup, program, timeout_s, *emulation):
    """`shares` has this machine's folders by their paths in the guest, which can write only to `out`."""
    command = [needs.program("qemu-system-x86_64"), "-accel", "tcg", "-cpu", "max", "-m", "1536", "-nic", "none"]
    command += ["-no-reboot", "-display", "none", "-monitor", "none", "-serial", f"file:{out / 'console'}"]
    command += ["-kernel", next(root.glob("boot/vmlinuz-*")), "-append", "console=ttyS0 quiet panic=-1"]
    command += emulation
    mounts = []
    for number, (inside, path) in enumerate((shares | {"/mnt/out": out}).items()):
        access, options = ("", "rw") if path == out else (",readonly=on", "ro,cache=loose")
        command += ["-virtfs", f"local,path={path},mount_tag=share{number},security_model=none{access}"]
        mounts.append(shlex.join(["share", f"share{number}", inside, options]))
    command += ["-initrd", _initial_disk(root, out, shares="\n".join(mounts), setup=setup, command=shlex.join(program))]
    ending = ""
    try:
        debian.call(*command, timeout=timeout_s)
    except subprocess.TimeoutExpired:
        ending = f"[stopped after {timeout_s} s]"
    console = (out / "console").read_text(errors="replace")
    report = f"Versions fetched:\n{_versions(root)}\n\nThe guest's console:\n{console}{ending}"
    assert not ending and (out / "result.json").exists(), report
    return json.loads((out / "result.json").read_text()), report


def _versions(root):
    wheels = sorted(path.stem for path in root.glob("opt/**/*.dist-info"))
    packages = [name.rpartition("_")[0] for name in (root / debian.FETCHED).read_text().split()]
    return textwrap.fill(" ".join(wheels + packages), 120, break_on_hyphens=False)


def _build(root):
    with tempfile.TemporaryDirectory(dir=root.parent) as folder:
        state = Path(folder)
        options = debian.download(state, "amd64", ["trixie", "trixie-backports"], DEBIAN)
        kernel = debian.call("apt-cache", *options, "depends", "linux-image-amd64").split("Depends:")[1].split()[0]
        debian.call("apt-get", *options, "download", kernel, cwd=state / "archives")  # alone, without a boot loader
        debian.unpack(state, root)
    for folder in ("dev", "proc", "sys", "tmp", "mnt/edge", "mnt/tests", "mnt/out"):
        (root / folder).mkdir(parents=True, exist_ok=True)
    debian.call(needs.program("depmod"), "-b", root, _kernel_version(root))
    cameras = root / "usr/share/libcamera/pipeline/virtual/virtual.yaml"
    cameras.parent.mkdir(parents=True, exist_ok=True)
    cameras.write_text(VIRTUAL_CAMERA)
    _add_python_packages(root)


def _add_python_packages(root):
    pip = [sys.executable, "-m", "pip", "install", "--no-compile", "--target"]
    for release in PICAMERA2:
        debian.call(*pip, root / "opt/picamera2" / release, "--no-deps", f"picamera2=={release}")
    install = [*pip, root / "opt/python"]
    for_guest = ["--python-version", "3.13", "--only-binary", ":all:"]
    debian.call(*install, *for_guest, *WHEELS_WITH_DEPENDENCIES)
    debian.call(*install, *for_guest, "--no-deps", *WHEELS)
    debian.call(*install, "--no-deps", "pidng")  # has no wheel; picamera2 imports only its Python part
    # Unpacked packages have no bytecode, and compiling it under emulation on every boot would take minutes.
    loader = root / "usr/lib/x86_64-linux-gnu/ld-linux-x86-64.so.2"
    python = [loader, "--library-path", loader.parent, root / "usr/bin/python3.13"]
    folders = [root / "usr/lib/python3.13", root / "usr/lib/python3", root / "opt"]
    compile_all = [*python, "-m", "compileall", "-qq", "-x", "/tests?/", *folders]
    subprocess.run(compile_all, env={"PYTHONHOME": str(root / "usr")}, check=False)


def _kernel_version(root):
    return next((root / "usr/lib/modules").iterdir()).name


def _initial_disk(root, scratch, **script):
    disk = scratch / "disk"
    disk.mkdir()
    shutil.copy(root / "usr/bin/busybox", disk)
    modprobe = [needs.program("modprobe"), "-d", root, "-S", _kernel_version(root), "--show-depends", "-a"]
    lines = [line.split() for line in debian.call(*modprobe, *MODULES).splitlines()]
    insmod = []
    for path in dict.fromkeys(Path(words[1]) for words in lines if words[0] == "insmod"):
        name = path.name.split(".")[0]
        (disk / f"{name}.ko").write_bytes(lzma.decompress(path.read_bytes()))
        insmod.append(f"insmod /{name}.ko {MODULE_OPTIONS.get(name, '')}")
    (disk / "init").write_text(INIT.format(insmod="\n".join(insmod), **script))
    (disk / "init").chmod(0o755)
    names = "\n".join(path.name for path in disk.iterdir())
    debian.call(needs.program("cpio"), "-o", "-H", "newc", "-F", scratch / "disk.cpio", text=names, cwd=disk)
    return scratch / "disk.cpio"
