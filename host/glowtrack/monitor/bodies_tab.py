"""Every body's state, plots of one, and what the 3D view shows."""

import numpy as np

from glowtrack.monitor import markup
from glowtrack.monitor.markup import AXIS_COLOURS, STATUS_COLOURS, figure
from glowtrack.monitor.motion import MAGNIFIED
from glowtrack.monitor.pictures import plot
from glowtrack.monitor.room import Room
from glowtrack.monitor.session import NONE, Session, offer
from glowtrack.monitor.view import HISTORY_S, sigma_m
from glowtrack.rig.person import owner_name
from glowtrack.tracking.results import LOST, REASONS, STATUSES, TRACKED

HEADINGS = ("status", "score", "uncertainty", "rays")
MEANINGS = {
    "tracked": "the cameras confirm the pose.",
    "inertial": "hidden, and carried by its IMU.",
    "predicted": "hidden, and carried by its last motion.",
    "lost": "no pose is sent.",
}
DEMO = "Four simulated cameras feed the real tracker. The tool turns amber behind the screen, where its IMU carries it."


class BodiesTab:
    def __init__(self, session: Session, room: Room) -> None:
        self._session, gui = session, session.gui
        self._table = gui.add_html("")
        self._resume = session.button("Set the demo's bodies moving", lambda: session.play("bodies"))
        self._chosen = gui.add_dropdown("Plot", [NONE])
        self._plots = gui.add_html("")
        with_blobs = session.command != "follow"
        self.rays = gui.add_checkbox("Rays", session.command == "demo", visible=with_blobs)
        self.trails = gui.add_checkbox("Trails", True)
        self.strip = gui.add_checkbox("Camera views", with_blobs, visible=with_blobs)
        session.button("Show the whole room", room.show_all, quiet=True)
        legend = (markup.dotted(STATUS_COLOURS[status], f"{status}: {text}") for status, text in MEANINGS.items())
        rings = f"Rings: uncertainty, {MAGNIFIED} times enlarged."
        gui.add_html(markup.block(markup.tag("small", *(markup.tag("div", line) for line in (*legend, rings)))))

    def update(self) -> None:
        session, view = self._session, self._session.view
        names = [body.name for body in view.rig.posed]
        offer(self._chosen, names)
        self._chosen.visible = len(names) > 1
        self._resume.visible = bool(names) and session.scene not in (None, "bodies", "person")
        if not names:
            mend = "Make one under Set up." if session.live else "To name some, use --bodies."
            self._table.content, self._plots.content = markup.block(f"There are no bodies yet. {mend}"), ""
            return
        rows: list[tuple[str, ...]] = []
        segments: dict[str, list[tuple[str, ...]]] = {person.name: [] for person in view.rig.people}
        for body, row, sigma in zip(view.rig.posed, view.rows, sigma_m(view.rows), strict=True):
            status, posed = STATUSES[row["status"]].value, row["status"] != LOST
            residual = figure(row["error_px"] if row["status"] == TRACKED else None, "{:.2f} px")
            doubt = figure(sigma if posed else None, "\N{PLUS-MINUS SIGN}{:.2f} mm", 1e3)
            state = markup.dotted(STATUS_COLOURS[status], ": ".join(filter(None, (status, REASONS[row["reason"]]))))
            score = figure(row["score"] if posed and np.isfinite(row["score"]) else None, "{:.0f}")
            cells = state, score, doubt, str(row["rays"])
            if (owner := owner_name(body)) in segments:  # long names, which leave no room for the residual
                segments[owner].append((body.name.removeprefix(f"{owner}/"), *cells))
            else:
                rows.append((body.name, *cells, residual))
        self._table.content = markup.block(
            markup.paragraphs(DEMO) if session.scene == "bodies" else "",
            markup.table(("body", *HEADINGS, "residual"), rows) if rows else "",
            *(markup.table((owner, *HEADINGS), own) for owner, own in segments.items()),
        )
        self._plots.content = self._plotted(names.index(self._chosen.value) if self._chosen.value in names else 0)

    def _plotted(self, index: int) -> str:
        view = self._session.view
        t_s, past = view.past(HISTORY_S)
        statuses, row = past["status"][:, index], view.rows[index]
        places = np.where(statuses != LOST, past["position"][:, index].T, np.nan)
        now = row["position"] if row["status"] != LOST else np.full(3, np.nan)
        position = {f"{axis} {figure(now[n], '{:.3f}')}": (AXIS_COLOURS[n], places[n]) for n, axis in enumerate("xyz")}
        residual = {"": (STATUS_COLOURS["tracked"], np.where(statuses == TRACKED, past["error_px"][:, index], np.nan))}
        return markup.block(
            plot("Position, m", HISTORY_S, t_s, statuses, position, 104),
            plot(f"Residual, px, over {HISTORY_S:g} s", HISTORY_S, t_s, statuses, residual, 52),
        )
