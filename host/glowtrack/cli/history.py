"""glowtrack undo, redo and history"""

import shlex
import time
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from glowtrack.calibration import history

Target = Annotated[Path, Parameter(help="A rig folder, or a file that a command wrote.")]


def undo(target: Target = Path(), /) -> None:
    """Take back the latest change to a rig. Run it again to go further back."""
    print(f"Undone: {history.undo(target).name}. To have it back: glowtrack redo {shlex.quote(str(target))}")
    if done := history.steps(target)[0]:
        print(f"The next to undo: {done[-1].name}.")


def redo(target: Target = Path(), /) -> None:
    """Make the change again that was undone last."""
    print(f"Redone: {history.redo(target).name}.")


def show(target: Target = Path(), /) -> None:
    """List the changes to a rig, oldest first."""
    done, undone = history.steps(target)
    for step, mark in [*((each, "") for each in done), *((each, ", undone") for each in reversed(undone))]:
        when = time.strftime("%Y-%m-%d %H:%M", time.localtime(step.time))
        print(f"{when}  {step.name} ({', '.join(step.files)}){mark}")
    if not done and not undone:
        print(f"{target} has no history yet.")
