"""The Set up tab: where the user stands, one step's controls, and the way on."""

from glowtrack.monitor import markup
from glowtrack.monitor.guide.bench import Bench
from glowtrack.monitor.guide.steps import STEPS, Floor, Imu, MakeBody, Nodes, Record, Step
from glowtrack.monitor.room import Room
from glowtrack.monitor.session import Session, put
from glowtrack.rig.model import Rig


def _first_step(rig: Rig) -> type[Step]:
    if not any(camera.calibrated for camera in rig.cameras):
        return Nodes
    if not rig.posed:
        return MakeBody if rig.floor else Floor
    return Imu if any(body.imu and body.imu.R is None for body in rig.bodies) else Record


class Guide:
    def __init__(self, session: Session, room: Room) -> None:
        self._session, gui = session, session.gui
        self._heading = gui.add_html("")
        self._folders = [gui.add_folder(None, visible=False) for _ in STEPS]
        self._next = session.button("Next", lambda: self._go(self._index + 1))
        self._bench = Bench(session)
        self._steps: list[Step] = []
        for kind, folder in zip(STEPS, self._folders, strict=True):
            with folder:
                self._steps.append(kind(session, self._bench, room))
        with gui.add_folder(None) as self._ways:
            gui.add_divider()
            self._chosen = gui.add_dropdown("Go to step", [step.name for step in self._steps])
        session.on_edit(self._chosen, lambda name: self._go(self._chosen.options.index(name)))
        self._index = STEPS.index(_first_step(session.view.rig))
        session.on_history.append(self._bench.outcome.show)
        put(self._chosen, self._steps[self._index].name)

    def update(self) -> None:
        self._bench.update()
        step, busy = self._steps[self._index], self._bench.busy
        step.update()
        for index, folder in enumerate(self._folders):
            folder.visible = index == self._index and not busy
        self._ways.visible = not busy
        self._next.visible = not busy and step is not self._steps[-1]
        if self._next.visible:
            self._next.label = f"{'Next' if step.done else 'Skip to'}: {self._steps[self._index + 1].name}"
            self._next.color = None if step.done else "gray"
        acted = self._session.scene == step.scene and not busy
        self._heading.content = markup.block(
            markup.tag("div", *map(self._badge, range(len(STEPS))), kind="gt-steps", style="margin:.3em 0 .6em"),
            markup.tag("h3", f"{self._index + 1}. {step.title}"),
            "" if busy else markup.paragraphs(step.text),  # a phone then has room for the cameras' pictures
            markup.note("plain", f"In this demo: {step.acted}") if acted else "",
        )

    def _badge(self, index: int) -> markup.Html:
        step = self._steps[index]
        done = step.done
        label = f"{'✓' if done else index + 1} {step.name}"
        return markup.tag("div", label, kind="now" if index == self._index else "done" if done else "")

    def _go(self, index: int) -> None:
        if not self._bench.busy and index < len(self._steps):
            self._steps[self._index].leave()
            self._index = index
            self._bench.outcome.show()
            self._session.play(self._steps[index].scene)
        put(self._chosen, self._steps[self._index].name)
