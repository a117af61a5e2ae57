"""glowtrack provision"""

import getpass
import os
import re
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from glowtrack.cli.options import OptionalOutput
from glowtrack.cli.progress import progress_bar
from glowtrack.provisioning import access, boot, cards, nodes, payload, remote
from glowtrack.provisioning.images import ImageMaker
from glowtrack.provisioning.installer.orders import LOGIN, STATUS, Orders
from glowtrack.rig.folder import RigFolder
from glowtrack_edge.errors import GlowtrackError

Repeated = Parameter(consume_multiple=False)


def run(
    *targets: str,
    rig: Path = Path(),
    name: Annotated[tuple[str, ...], Repeated] = (),
    host: str | None = None,
    camera: str | None = None,
    imu: str | None = None,
    node_file: Annotated[tuple[Path, ...], Repeated] = (),
    cam0: bool = False,
    overlay_parameter: Annotated[tuple[str, ...], Repeated] = (),
    wifi: str | None = None,
    wifi_password: Annotated[str | None, Parameter(env_var="GLOWTRACK_WIFI_PASSWORD")] = None,
    country: str | None = None,
    ssh_key: Annotated[tuple[Path, ...], Repeated] = (),
    read_only: bool = False,
    output: OptionalOutput = None,
    card: Path | None = None,
) -> None:
    """Turn a stock Raspberry Pi OS image, or a running Pi or Jetson, into a node.

    Parameters
    ----------
    targets
        One .img or .img.xz file, which is left alone. Or, for each node, a mounted boot partition or ssh://USER@BOARD.
    rig
        The rig's folder.
    name
        A node's name. Give it again for each further node.
    host
        The name or address at which the nodes reach the host.
    camera
        ov9281, imx296, imx219, imx708, ov5647, v4l2, argus or simulated.
    imu
        i2c, wt901 or simulated.
    node_file
        A node's own file, in place of --name, --camera and --imu. Give it again for each further node.
    cam0
        The camera is on connector 0 of a Pi 5 or a Compute Module.
    overlay_parameter
        A parameter for the camera's overlay, such as rotation=0. Give it again for each further one.
    wifi
        The Wi-Fi network's name.
    wifi_password
        Asked for if it is not given. Empty for an open network.
    country
        Two letters, for the Wi-Fi's channels.
    ssh_key
        A public key that may log in. By default your own, from ~/.ssh.
    read_only
        Make the root file system read-only, so that pulling the plug does no harm.
    output
        A folder for the images, by default this one, or an .img file for a single node.
    card
        A card reader's device. Write each node's image to a card in it, and keep no file.
    """
    if not node_file and not name:
        raise GlowtrackError("Give the node a --name, or give a --node-file.")
    _refuse("--node-file", bool(node_file), name=name, camera=camera, imu=imu)
    tables = [(nodes.from_flags(each, camera, imu), f"the node {each!r}") for each in name]
    tables += [(nodes.from_file(path), str(path)) for path in node_file]
    parameters = nodes.split_parameters(overlay_parameter)
    fleet = [nodes.orders_for(table, where, RigFolder(rig), host, cam0, parameters) for table, where in tables]
    nodes.check_distinct(fleet)
    kind = _kind(targets, len(fleet))
    _refuse(f"a {kind}", kind != "image", output=output, card=card)
    _refuse("--card", card is not None, output=output)
    _refuse(f"a {kind}", kind == "running board", wifi=wifi, country=country, ssh_key=ssh_key, read_only=read_only)
    if kind == "running board":
        boards = [remote.parse_board(target) for target in targets]
        jobs = [remote.Job(node.name, board, payload.archive(node)) for node, board in zip(fleet, boards, strict=True)]
        remote.raise_failures(remote.run_jobs(jobs, print))
        return

    key_files = list(ssh_key) or access.usual_key_files()
    keys = access.public_keys(key_files)
    fleet = [replace(node, ssh_keys=keys, read_only=read_only) for node in fleet]
    if wifi is not None:
        fleet = _with_wifi(fleet, wifi, wifi_password, access.wifi_country(country))
    elif country is not None:
        raise GlowtrackError("--country is for Wi-Fi. Give --wifi too, or leave it out.")
    if kind == "boot partition":
        _to_folders(fleet, [Path(target) for target in targets])
    elif card is not None:
        _to_cards(fleet, Path(targets[0]), card)
    else:
        _to_images(fleet, Path(targets[0]), output or Path())
    if re.fullmatch(r"localhost|127(\.\d+){3}|::1|0\.0\.0\.0", host or "", re.IGNORECASE):
        print(
            f"Warning: on a board, --host {host} is the board itself. Give this computer's name, unless that is meant."
        )
    if keys:
        print(f"Log in as {LOGIN}@{fleet[0].hostname}.local with the key {', '.join(map(str, key_files))}.")
    else:
        print("No SSH key was found, so nobody can log in or update these nodes. To change that, give --ssh-key.")
    print(f"The first boot needs the internet. If `glowtrack nodes` never lists a node, read {STATUS} on its card.")


def _refuse(what: str, applies: bool, **flags: object) -> None:
    for flag, value in flags.items():
        if applies and value:
            raise GlowtrackError(f"--{flag.replace('_', '-')} does not go with {what}. Leave it out.")


def _kind(targets: tuple[str, ...], count: int) -> str:
    kinds = set()
    for target in targets:
        if target.startswith(remote.SCHEME):
            kinds.add("running board")
        elif Path(target).is_dir() or Path(target).is_file():
            kinds.add("boot partition" if Path(target).is_dir() else "image")
        else:
            raise GlowtrackError(
                f"{target} is not an image file or a folder. A running board is ssh://USER@BOARD, and a card is --card."
            )
    if len(kinds) != 1 or (kinds == {"image"} and len(targets) > 1):
        raise GlowtrackError("Name one image, or else a boot partition or an ssh://USER@BOARD for each node.")
    kind = kinds.pop()
    if kind != "image" and not count == len(targets) == len({os.path.realpath(target) for target in targets}):
        raise GlowtrackError(f"Each node needs a {kind} of its own. Name {count}, in the order of the nodes.")
    return kind


def _with_wifi(fleet: list[Orders], ssid: str, password: str | None, country: str) -> list[Orders]:
    if password is None:
        if not sys.stdin.isatty():
            raise GlowtrackError("Give the Wi-Fi's password in GLOWTRACK_WIFI_PASSWORD, or with --wifi-password.")
        password = getpass.getpass("Wi-Fi password (none for an open network): ")
    connection, word = access.wifi_connection(ssid, password), f"cfg80211.ieee80211_regdom={country}"
    return [
        replace(node, wifi=connection, country=country, cmdline_words=[*node.cmdline_words, word]) for node in fleet
    ]


def _to_folders(fleet: list[Orders], folders: list[Path]) -> None:
    partitions = [boot.inspect_folder(folder) for folder in folders]  # all are checked before any is changed
    for node, folder, partition in zip(fleet, folders, partitions, strict=True):
        boot.write_folder(folder, partition, node)
        print(f"{node.name}: {folder} is ready. Eject the card, and boot the board from it.")


def _to_images(fleet: list[Orders], stock: Path, output: Path) -> None:
    single = output.suffix.lower() in (".img", ".xz") and not output.is_dir()
    if single and (len(fleet) > 1 or output.suffix.lower() != ".img"):
        raise GlowtrackError(f"-o is {output}. Name a folder, or for a single node an .img file.")
    paths = [output] if single else [output / f"{node.hostname}.img" for node in fleet]
    for path in filter(os.path.lexists, paths):
        raise GlowtrackError(f"{path} exists. Remove it, or choose another folder with -o.")
    maker = ImageMaker(stock)
    for node, path in zip(fleet, paths, strict=True):
        with progress_bar(node.name) as progress:
            maker.make(node, path, progress)
        print(f"{node.name}: wrote {path}. It holds the rig's key. Write it to a card without further customising.")


def _to_cards(fleet: list[Orders], stock: Path, device: Path) -> None:
    cards.find_card(device, 0)
    maker = ImageMaker(stock)
    with tempfile.TemporaryDirectory(dir=Path()) as scratch:  # /tmp is often too small for an image
        image = Path(scratch, "node.img")
        for node in fleet:
            with progress_bar(f"Preparing {node.name}") as progress:
                maker.make(node, image, progress)
            if node is not fleet[0]:
                _ask(f"Insert the card for {node.name}, unmount it, and press Enter. ")
            card = cards.find_card(device, image.stat().st_size)
            if _ask(f"Erase {card} and make it {node.name}? Type yes: ").lower() != "yes":
                raise GlowtrackError(f"{device} was left alone.")
            with progress_bar(f"Writing {node.name}") as progress:
                cards.write_card(image, card, progress)
            print(f"{node.name}: written and verified. Take the card out.")


def _ask(question: str) -> str:
    try:
        return input(question).strip()
    except EOFError:
        return ""
