"""glowtrack calibrate board"""

from pathlib import Path
from typing import Literal

from glowtrack.cli.options import Output
from glowtrack_edge.atomic import write_file
from glowtrack_edge.errors import GlowtrackError


def run(
    *,
    output: Output = Path("board.pdf"),
    paper: Literal["a4", "letter", "a3", "a2"] = "a4",
) -> None:
    """Make a ChArUco board to print, for `calibrate lens`.

    Parameters
    ----------
    output
        The PDF file to write.
    paper
        The paper's size.
    """
    from glowtrack.calibration.lens.board import board_pdf

    if output.suffix.lower() != ".pdf":
        raise GlowtrackError(f"{output} does not end in .pdf. The board is saved as PDF.")
    write_file(output, board_pdf(paper))
    print(
        f"Wrote {output}. Print it on a laser printer, as many inks vanish in infrared, and glue it to something flat."
    )
