"""glowtrack nodes"""

import json as json_format
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cyclopts import App

from glowtrack.cli.options import Output
from glowtrack.link.console import Ask, console
from glowtrack.rig.folder import RigFolder
from glowtrack_edge.atomic import write_file
from glowtrack_edge.calls import Message
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.preview import decode_preview
from glowtrack_edge.settings import checked

run = App(name="nodes", help="List, configure, update and restart the nodes.")
run.command("glowtrack.cli.nodes_update:run", name="update", help="Install this release on nodes, over SSH.")

COLUMNS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "name": ("node", str),
    "state": ("state", str),
    "address": ("address", str),
    "mode": ("mode", str),
    "fps": ("rate", "{:.0f} Hz".format),
    "blobs": ("blobs", str),
    "loss": ("loss", "{:.1%}".format),
    "dropped_frames": ("dropped", str),
    "clock_error_s": ("clock error", lambda seconds: f"{seconds * 1e3:.2f} ms"),
    "temperature_c": ("temperature", "{:.0f} °C".format),
    "throttled": ("throttled", lambda throttled: "yes" if throttled else "no"),
    "version": ("version", str),
}


@run.default
def show(rig: Path = Path(), /, *, json: bool = False) -> None:
    """List each node's health. It works with or without `glowtrack serve` running.

    Parameters
    ----------
    rig
        The rig's folder.
    json
        Print every figure as JSON, for scripts.
    """
    if len(rig.parts) == 1 and not rig.exists():
        raise GlowtrackError(
            f"{rig} is not a rig folder, nor one of set, preview, restart and update. To list the nodes, run "
            "`glowtrack nodes` in the rig's folder."
        )
    with console(RigFolder(rig)) as ask:
        health = ask({"do": "health"})
    print(json_format.dumps(health, indent=2) if json else "\n".join(_report(health)))


@run.command(name="set")
def configure(
    *names: str,
    rig: Path = Path(),
    exposure_us: int | None = None,
    gain: float | None = None,
    threshold: str | None = None,
    min_area: int | None = None,
    max_area: int | None = None,
    reset: bool = False,
    background: str | None = None,
    min_size_px: int | None = None,
) -> None:
    """Change cameras' settings. The rig keeps them in nodes.json, and sends them again after any restart.

    Parameters
    ----------
    names
        The nodes. Without a name, every camera.
    rig
        The rig's folder.
    exposure_us
        The exposure time in microseconds.
    gain
        The sensor's analogue gain.
    threshold
        From 1 to 254, or `auto` for one that clears what the camera sees now.
    min_area
        The fewest pixels of a blob.
    max_area
        The most pixels of a blob.
    reset
        First go back to the settings in the node's own file.
    background
        `local` counts the threshold from the brightness around each spot, as daylight needs; `dark` from zero.
    min_size_px
        The height of the smallest marker. Above 1, less of each frame is read.
    """
    automatic = threshold is not None and threshold.lower() == "auto"
    level = None if automatic else int(threshold) if threshold and threshold.isdecimal() else threshold
    given = {"exposure_us": exposure_us, "gain": gain, "threshold": level, "min_area": min_area, "max_area": max_area}
    given |= {"background": background, "min_size_px": min_size_px}
    settings = checked({key: value for key, value in given.items() if value is not None}, "nodes set")
    requests: list[Message] = [{"do": "configure", "settings": settings}]
    requests = [{"do": "reset"}] * reset + requests + [{"do": "auto_threshold"}] * automatic

    def change(ask: Ask, name: str) -> str:
        *_, applied = (ask(request | {"node": name}) for request in requests)
        return ", ".join(
            f"{key} {value}" if isinstance(value, str) else f"{key} {value:g}" for key, value in applied.items()
        )

    _for_each(rig, names, change, cameras_only=True)


@run.command
def preview(name: str, /, *, rig: Path = Path(), output: Output = Path("preview.png")) -> None:
    """Save a small picture of what a camera sees.

    Parameters
    ----------
    name
        The node.
    rig
        The rig's folder.
    output
        A PNG file.
    """
    import cv2

    if output.suffix.lower() != ".png":
        raise GlowtrackError(f"{output} does not end in .png. A preview is saved as PNG.")
    with console(RigFolder(rig)) as ask:
        reply = ask({"do": "preview", "node": name})
    write_file(output, cv2.imencode(".png", decode_preview(reply))[1].tobytes())
    print(f"Saved {output}. Each pixel is the brightest of {reply['step']}x{reply['step']} on the sensor.")


@run.command
def restart(*names: str, rig: Path = Path(), all: bool = False) -> None:
    """Restart nodes' processes, which then read their node files again.

    Parameters
    ----------
    names
        The nodes.
    rig
        The rig's folder.
    all
        Every node.
    """
    if bool(names) == all:
        raise GlowtrackError("Name the nodes to restart, or else give --all.")

    def order(ask: Ask, name: str) -> str:
        ask({"do": "restart", "node": name})
        return "restarting"

    _for_each(rig, names, order, cameras_only=False)


def _for_each(rig: Path, names: tuple[str, ...], act: Callable[[Ask, str], str], cameras_only: bool) -> None:
    """One node's failure does not keep the others from their turn."""
    failures = []
    with console(RigFolder(rig)) as ask:
        live = [node for node in ask({"do": "health"})["nodes"] if node["state"] not in ("silent", "missing")]
        chosen = dict.fromkeys(names or [node["name"] for node in live if node["width"] or not cameras_only])
        if not chosen:
            raise GlowtrackError(f"No {'camera' if cameras_only else 'node'} is connected. See `glowtrack nodes`.")
        for name in chosen:
            try:
                print(f"{name}: {act(ask, name)}")
            except GlowtrackError as error:
                failures.append(str(error))
    if failures:
        raise GlowtrackError("\n".join(failures))


def _report(health: Message) -> list[str]:
    unposed = {"state": "uncalibrated"}
    nodes = [
        node | unposed if (node["state"], node.get("calibrated")) == ("ok", False) else node for node in health["nodes"]
    ]
    rows = [[title for title, _ in COLUMNS.values()]]
    rows += [["-" if node[key] is None else text(node[key]) for key, (_, text) in COLUMNS.items()] for node in nodes]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows]
    if not nodes:
        lines = ["No node has joined. Check that they run, that they name this host and port, and its firewall."]
    notes = [
        f"{node['name']}: IMU {imu['name']}, {imu['chip']}, {imu['rate_hz']:.0f} Hz, {imu['lost']} samples lost"
        for node in nodes
        for imu in node["imus"]
        if imu["chip"]
    ]
    notes += [f"{node['name']}: {problem}" for node in nodes for problem in node["problems"]] + [*health["problems"]]
    return [*lines, "", *notes] if notes else lines
