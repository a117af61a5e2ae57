"""Runs one job at a time for the steps, and shows how far it is."""

from collections.abc import Callable
from functools import partial
from typing import Any

from glowtrack.monitor import markup
from glowtrack.monitor.guide.job import Job
from glowtrack.monitor.pictures import camera_picture
from glowtrack.monitor.session import Outcome, Session, put


class Bench:
    def __init__(self, session: Session) -> None:
        self._session, gui = session, session.gui
        self._job: Job[Any] | None = None
        self._then: Callable[[Any], None]
        with gui.add_folder(None, visible=False) as self._folder:
            self._stage, self._bar = gui.add_html(""), gui.add_progress_bar(0)
            self._enough = session.button("That is enough", self._end_watching)
            session.button("Cancel", self._cancel, quiet=True)
            self._coverage = gui.add_html("")
        self.outcome = Outcome(gui)

    @property
    def busy(self) -> bool:
        return self._job is not None

    def start(self, work: Callable[[Job[Any]], Any], then: Callable[[Any], None]) -> None:
        if self._job is None:
            self._session.check_idle()
            self._session.working = True
            self.outcome.show()
            self._job, self._then = Job(self._session.key, self._session.host.port, work), then

    def update(self) -> None:
        job, view = self._job, self._session.view
        if job and job.result.done():
            self._job, self._session.working = None, False
            if error := job.result.exception():
                self.outcome.fail(error)
            else:
                self._session.later(partial(self._then, job.result.result()), self.outcome)
        elif job:
            self._stage.content = markup.block(job.stage)
            put(self._bar, round(100 * min(max(job.fraction, 0), 1)))
            self._enough.visible = job.watching and bool(job.coverage)
            pictures = (
                camera_picture(camera, view.frame(camera), f"{100 * seen.share:.0f} % of {camera.name}", seen.cells)
                for camera in view.rig.cameras
                if (seen := job.coverage.get(camera.name))
            )
            self._coverage.content = markup.block(*pictures, kind="gt-wall")
        self._folder.visible = self.busy

    def _end_watching(self) -> None:
        if self._job:
            self._job.enough = True

    def _cancel(self) -> None:
        if self._job:
            self._job.cancelled = True
