"""glowtrack autopilot check"""

from glowtrack.streams.vehicle_check import check
from glowtrack_edge.errors import GlowtrackError


def run(url: str, /) -> None:
    """Read a vehicle's parameters, and say which are wrong for flying by motion capture. Nothing is written to it.

    Parameters
    ----------
    url
        The stream's URL, such as "mavlink://192.168.1.20:14550?autopilot=px4".
    """
    verdict = check(url)
    print(f"{verdict.autopilot}: {len(verdict.right)} parameters are right.")
    if verdict.absent:
        print(f"Not judged, because the vehicle did not report them: {', '.join(verdict.absent)}.")
    if verdict.faults:
        lines = "".join(f"\n  {fault}" for fault in verdict.faults)
        raise GlowtrackError(f"Change these in your ground station, and restart the vehicle:{lines}")
