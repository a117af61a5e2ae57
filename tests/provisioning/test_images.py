import lzma

import pytest
import tomlkit

from glowtrack_edge.errors import GlowtrackError
from tests.provisioning import stock
from tests.provisioning.boards import mode, orders_in

CAMERA = ("--name", "left", "--camera", "ov9281")


@pytest.mark.slow
@pytest.mark.parametrize("files", [stock.BOOKWORM, stock.TRIXIE], ids=["bookworm", "trixie"])
@pytest.mark.parametrize("packed", [False, True], ids=["img", "xz"])
def test_each_node_gets_an_image_and_the_original_is_left_alone(provision, rig, tmp_path, files, packed):
    source = stock.image(tmp_path / "stock.img", files)
    plain = source.read_bytes()
    if packed:
        (source := tmp_path / "stock.img.xz").write_bytes(lzma.compress(plain, preset=0))
    before, out = source.read_bytes(), tmp_path / "o@@1 'ü'"
    provision(source, "--name", "left", "--name", "Right", "--camera", "OV9281", "--imu", "i2c", "-o", out)
    assert source.read_bytes() == before
    assert sorted(path.name for path in out.iterdir()) == ["left.img", "right.img"]
    for name in ("left", "Right"):
        made = out / f"{name.lower()}.img"
        content, end = made.read_bytes(), stock.OFFSET + stock.BOOT_BYTES
        assert (content[: stock.OFFSET], content[end:]) == (plain[: stock.OFFSET], plain[end:])
        assert mode(made) == 0o600
        assert made.stat().st_blocks * 512 < len(content) / 2
        boot = stock.copy_out(made, tmp_path / name)
        orders = orders_in(boot / "glowtrack.pyz")
        assert bytes.fromhex(orders["key"]) == rig.key()
        assert tomlkit.loads(orders["node_file"]) == {
            "format": 1,
            "name": name,
            "host": "127.0.0.1",
            "port": rig.config().host.port,
            "camera": {"driver": "picamera2", "sensor": "ov9281"},
            "imu": [{"driver": "i2c"}],
        }
        kept, added = (boot / "config.txt").read_text().split("[all]")
        assert kept.startswith(stock.CONFIG)
        wanted = {"camera_auto_detect=0", "dtoverlay=ov9281,arducam", "dtparam=i2c_arm_baudrate=400000"}
        assert wanted < set(added.split())
        (cmdline,) = (boot / "cmdline.txt").read_text().splitlines()
        assert cmdline.startswith(stock.CMDLINE.strip())
        assert ("systemd.run=" in cmdline) == (boot / "firstrun.sh").exists() == (files is stock.BOOKWORM)
        assert cmdline.count("ds=nocloud") == (files is stock.TRIXIE)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data[:-512], "ends before its last partition"),
        (lambda data: lzma.compress(data, preset=0)[:-40], "is damaged"),
        (lambda data: b"<html>Not found</html>", "not a Raspberry Pi OS image"),
        (lambda data: b"", "not a Raspberry Pi OS image"),
        (lambda data: data[:512] + bytes(len(data)), "cannot edit its boot partition"),
    ],
)
def test_a_bad_image_leaves_nothing_behind(provision, tmp_path, spoil, message):
    source = stock.image(tmp_path / "stock.img")
    source.write_bytes(spoil(source.read_bytes()))
    with pytest.raises(GlowtrackError, match=message):
        provision(source, *CAMERA, "-o", "out")
    assert not list(tmp_path.glob("out/*"))


def test_a_full_boot_partition_is_reported(provision, tmp_path):
    source = stock.image(tmp_path / "stock.img", stock.BOOKWORM | {"filler": "x" * (stock.BOOT_BYTES - 800_000)})
    with pytest.raises(GlowtrackError, match="boot partition"):
        provision(source, *CAMERA)
    assert not (tmp_path / "left.img").exists()


def test_no_file_is_overwritten(provision, tmp_path):
    source = stock.image(tmp_path / "left.img")
    with pytest.raises(GlowtrackError, match=r"left\.img exists"):
        provision(source, *CAMERA)
    with pytest.raises(GlowtrackError, match="Name a folder"):
        provision(source, *CAMERA, "--name", "right", "-o", "one.img")
