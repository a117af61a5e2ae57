"""Where markers go, by their customary labels. The figures are anatomical proportions, for the rest pose of PARTS."""

import re
from dataclasses import dataclass

import numpy as np

from glowtrack.geometry.arrays import Floats
from glowtrack.rig.anatomy import MIRROR, PARTS

BONY = (0.015, 0.015, 0.015)
TRUNK = (0.025, 0.025, 0.03)
BACK = (0.025, 0.02, 0.06)
ARM = (0.03, 0.05, 0.025)
LEG = (0.05, 0.035, 0.09)
BAR = (0.035, 0.02, 0.015)  # at the wrist and hand, markers may stand out on a bar
FOOT = (0.025, 0.015, 0.015)

Triple = tuple[float, float, float]

# The segments that it may be on, a pattern for its label without the side, its position on the left, and its sigmas.
# The first that matches counts.
LANDMARKS: list[tuple[str, str, Triple, Triple]] = [
    ("pelvis", r"asis?", (0.07, 0.125, 1.0), BONY),
    ("pelvis", r"psis?", (-0.115, 0.045, 1.02), BONY),
    ("pelvis", r"fwt", (0.08, 0.13, 1.0), TRUNK),
    ("pelvis", r"bwt", (-0.115, 0.08, 1.02), TRUNK),
    ("pelvis", r"mwt", (-0.01, 0.17, 1.01), TRUNK),
    ("pelvis", r"v?sacr(um|al)?", (-0.12, 0, 1.02), BONY),
    ("torso", r"c7", (-0.085, 0, 1.51), TRUNK),
    ("torso", r"t10", (-0.135, 0, 1.25), BACK),
    ("torso", r"clav", (0.06, 0, 1.43), TRUNK),
    ("torso", r"strn", (0.115, 0, 1.26), BACK),
    ("torso", r"ba[ck]", (-0.135, 0.09, 1.38), (0.025, 0.04, 0.06)),
    ("head", r"fhd", (0.08, 0.065, 1.68), TRUNK),
    ("head", r"bhd", (-0.08, 0.065, 1.67), TRUNK),
    ("head", r"ariel|tophead", (0, 0, 1.77), TRUNK),
    ("shoulder torso", r"sho(ulder)?|acr(om|omion|omium)?", (-0.02, 0.17, 1.49), (0.02, 0.025, 0.015)),
    ("shoulder torso", r"fsh", (0.06, 0.15, 1.44), TRUNK),
    ("shoulder torso", r"bsh", (-0.09, 0.15, 1.45), TRUNK),
    ("upper_arm", r"upa", (-0.02, 0.33, 1.47), ARM),
    ("upper_arm forearm", r"iel|m(ed)?elb(ow)?|elb(ow)?med", (-0.01, 0.475, 1.375), BONY),
    ("upper_arm forearm", r"(lat)?elb(ow)?(lat)?", (-0.02, 0.48, 1.465), BONY),
    ("forearm", r"frm|wre", (-0.01, 0.6, 1.46), ARM),
    ("forearm hand", r"wra|iwr|wrist(rad|radius)", (0.03, 0.725, 1.43), BAR),
    ("forearm hand", r"wrb|owr|wrist(uln|ulna)", (-0.05, 0.725, 1.43), BAR),
    ("hand", r"fin", (0, 0.815, 1.445), (0.015, 0.025, 0.015)),
    ("hand", r"ihand", (0.025, 0.82, 1.44), BAR),
    ("hand", r"ohand", (-0.045, 0.81, 1.44), BAR),
    ("thigh", r"thi|hip", (0.02, 0.17, 0.71), LEG),
    ("thigh shank", r"kni|knm|m(ed)?knee?|knee?med", (0, 0.028, 0.5), BONY),
    ("thigh shank", r"knee?(lat)?", (0, 0.15, 0.5), BONY),
    ("shank", r"tib", (0, 0.15, 0.29), LEG),
    ("shank", r"shn", (0.035, 0.12, 0.3), LEG),
    ("shank foot", r"med|m(ed)?ank(le)?|ank(le)?med", (0.01, 0.043, 0.085), BONY),
    ("shank foot", r"ank(le)?(lat)?", (-0.005, 0.135, 0.075), BONY),
    ("foot", r"hee|hee?l|calc?", (-0.07, 0.088, 0.05), BONY),
    ("foot", r"toe", (0.155, 0.09, 0.045), FOOT),
    ("foot", r"mt5|5meta?", (0.11, 0.145, 0.035), FOOT),
    ("foot", r"mt1|1meta?", (0.12, 0.04, 0.04), FOOT),
]
GIRTH_M = {"pelvis": 0.11, "torso": 0.11, "head": 0.08, "thigh": 0.07}  # a sigma; 0.05 on the other segments


@dataclass(frozen=True, eq=False)
class Site:
    """Where a marker is expected in the rest pose. If it is not `known`, that is anywhere on its segment."""

    position: Floats
    sigma_m: Floats
    known: bool = True


def site_of(label: str, part: str) -> Site:
    word = re.sub(r"[^a-z0-9]", "", label.lower())
    side, _, kind = part.partition("_") if part.startswith(("left_", "right_")) else ("", "", part)
    for parts, pattern, position, sigma in LANDMARKS:
        found = re.fullmatch(f"(l|r|left|right)?(?:{pattern})", word)
        if found and kind in parts.split() and (side or bool(found[1]) == bool(position[1])):
            right = (side or found[1] or "l").startswith("r")
            return Site(np.array(position) * (MIRROR if right else 1), np.array(sigma))
    joint, end = PARTS[part].joint, PARTS[part].end
    return Site((joint + end) / 2, np.maximum(0.35 * abs(end - joint), GIRTH_M.get(kind, 0.05)), known=False)
