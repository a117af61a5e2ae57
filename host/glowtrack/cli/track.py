"""glowtrack track"""

import time

import numpy as np

from glowtrack.cli.options import OtherFiles, Output, TakePath, TakeUp
from glowtrack.cli.progress import progress_bar
from glowtrack.rig.person import owner_name
from glowtrack.takes.offline import tracked, why_no_markers, write_results
from glowtrack.takes.results import ResultWriter
from glowtrack.takes.sync import sync_advice, synchronised
from glowtrack.takes.take import read_take
from glowtrack.tracking.recalibration.summary import changes
from glowtrack.tracking.results import REASONS, STATUSES, Status


def run(
    take: TakePath,
    /,
    *,
    output: Output,
    files: OtherFiles | None = None,
    up: TakeUp = None,
    smooth: bool = False,
    sync: bool = False,
) -> None:
    """Track a take as fast as possible, and write poses.csv, points.csv and cameras.json.

    Parameters
    ----------
    output
        The folder for the results.
    smooth
        Correct each pose by later data too, and close gaps from both ends.
    sync
        First find the cameras' clock offsets, of up to 10 s, against the first camera.
    """
    started = time.perf_counter()
    with progress_bar("Tracking") as progress:
        given = read_take(take, **vars(files or OtherFiles()), up=up)
        opened = synchronised(given) if sync else given
        results = write_results(opened, tracked(opened, progress, smooth), output)
    print(summary(results), *changes(given.rig.cameras, results.rig.cameras), sep="\n")
    if not sync and _went_badly(results) and (advice := sync_advice(given)):
        print(advice)
    elif not results.point_count and len(results.rig.cameras) > 1:
        print(why_no_markers(opened))
    others = f", points.csv and {results.cameras_path.name}" if results.rig.cameras else " and points.csv"
    print(f"Wrote poses.csv{others} to {output}", end=" ")
    print(f"in {time.perf_counter() - started:.1f} s.")


def _went_badly(results: ResultWriter) -> bool:
    counts = list(results.status_counts.values())
    if not counts:
        return not results.point_count
    return max(each[STATUSES.index(Status.TRACKED)] / max(sum(each), 1) for each in counts) < 0.9


def summary(results: ResultWriter) -> str:
    lines, owners = [], {body.name: owner_name(body) for body in results.rig.posed}
    totals: dict[str, list[int]] = {}  # a person's segments count together
    for name, counts in results.status_counts.items():
        owner = owners.get(name, name)
        totals[owner] = np.add(totals.get(owner, 0), counts).tolist()
    for name, counts in totals.items():
        shares = [f"{100 * n / sum(counts):.1f} % {status}" for status, n in zip(STATUSES, counts, strict=True) if n]
        reasons = sorted(zip(results.reason_counts.get(name, ())[1:], REASONS[1:], strict=False), reverse=True)
        why = "; ".join(reason for n, reason in reasons[:3] if n > 0.01 * sum(counts))
        lines.append(f"{name}: {sum(counts):,} poses, {', '.join(reversed(shares))}" + (f" ({why})" if why else ""))
    no_poses = ", and no poses" + ": there are no bodies (--bodies)" * (not owners)
    lines.append(f"{results.point_count:,} points" + ("" if lines else no_poses))
    unseen = [name for name, counts in totals.items() if not counts[STATUSES.index(Status.TRACKED)]]
    if unseen and results.point_count:
        lines.append(
            f"Never found: {', '.join(unseen)}. If that is unexpected, see `glowtrack body check`, and compare its "
            "markers with points.csv."
        )
    return "\n".join(lines)
