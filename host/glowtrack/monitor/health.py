"""How the rig and its nodes are doing, in figures and in words."""

import numpy as np

from glowtrack.link.health import NodeHealth
from glowtrack.monitor import camera_states, markup
from glowtrack.monitor.markup import Html, Tone, figure
from glowtrack.monitor.pictures import plot
from glowtrack.monitor.session import Session
from glowtrack.rig.model import Camera
from glowtrack.tracking.results import TRACKED

TONES: dict[str, Tone] = {"ok": "good", "warning": "warn", "syncing": "warn"}
MOST_TROUBLES = 3  # over the 3D view
LONGEST_GAP_S = 5  # between residuals that the plot joins


def node_named(session: Session, name: str) -> NodeHealth | None:
    return next((node for node in session.host.health().nodes if node.name == name), None)


def camera_tone(session: Session, name: str) -> Tone:
    if name in session.view.states.troubles():
        return "bad"
    node = node_named(session, name)
    return TONES.get(node.state, "bad") if node else "plain"


def named(session: Session, name: str) -> Html:
    """A node's name, behind a dot in the colour of its state."""
    return markup.dotted(markup.TONE_COLOURS[camera_tone(session, name)], name)


def troubles(session: Session) -> list[str]:
    status = session.host.status
    return [
        *([status.recording.fault] if status.recording and status.recording.fault else []),
        *session.view.states.troubles().values(),
        *status.health.problems,
        *(f"{node.name}: {problem}" for node in status.health.nodes for problem in node.problems),
        *session.view.notices(),
    ]


def summary(session: Session) -> str:
    """The figures that stand above the tabs."""
    status, figures = session.host.status, {}
    if session.live:
        cameras = [node for node in status.health.nodes if node.width or node.state == "missing"]
        figures["cameras"] = f"{sum(node.state in ('ok', 'warning') for node in cameras)} of {len(cameras)}"
    else:
        figures["cameras"] = str(len(session.view.rig.cameras))
    figures["bodies"] = f"{sum(state != 'lost' for state in status.bodies.values())} of {len(status.bodies)}"
    figures["rate"] = f"{status.steps_hz:.0f} Hz"
    figures["latency"] = figure(status.latency_s, "{:.1f} ms", 1e3)
    return markup.block(markup.tiles(figures))


def alerts(session: Session) -> str:
    every = troubles(session)
    more = [f"And {len(every) - MOST_TROUBLES} more, under Cameras."] * (len(every) > MOST_TROUBLES)
    recording = session.host.status.recording
    running = markup.dotted(markup.TONE_COLOURS["bad"], "Recording") if recording and not recording.fault else ""
    return markup.block(running, markup.note("warn", *every[:MOST_TROUBLES], *more) if every else "", kind="gt-trouble")


def calibration_table(session: Session) -> Html:
    view = session.view
    latest = (view.states.residuals(camera.name, view.t_ns)[1][-1:] for camera in view.rig.cameras)
    rows = [
        (named(session, camera.name), view.state(camera), figure(px[0] if len(px) else None, "{:.2f}"))
        for camera, px in zip(view.rig.cameras, latest, strict=True)
    ]
    return markup.table(("camera", "calibration", "residual px"), rows) if rows else Html()


def residual_plot(session: Session, camera: Camera) -> Html:
    t_s, px = session.view.states.residuals(camera.name, session.view.t_ns)
    span_s = min(60 * np.ceil(max(-t_s.min(initial=0), 1) / 60), camera_states.SAMPLES)
    gaps = np.flatnonzero(np.diff(t_s) > LONGEST_GAP_S) + 1
    t_s, px = np.insert(t_s, gaps, t_s[gaps]), np.insert(px, gaps, np.nan)
    lines = {"": (markup.TONE_COLOURS["bad" if camera.name in session.view.states.troubles() else "good"], px)}
    return plot(f"Residual, px, over {span_s / 60:g} min", span_s, t_s, np.full(len(t_s), TRACKED), lines, 52)


def node_table(session: Session) -> Html:
    rows = [
        (
            named(session, node.name),
            "uncalibrated" if (node.state, node.calibrated) == ("ok", False) else node.state,
            figure(node.imus[0].rate_hz if node.fps is None and node.imus else node.fps, "{:.0f}"),
            figure(node.loss, "{:.1f}", 100),
            figure(node.clock_error_s, "{:.2f}", 1e3),
            figure(node.temperature_c, "{:.0f}"),
        )
        for node in session.host.health().nodes
    ]
    return markup.table(("node", "state", "Hz", "loss %", "clock ms", "°C"), rows) if rows else Html()
