"""Draws where each shipped set's markers go. `python -m tests.people.picture` rewrites the manual's picture."""

from glowtrack.people.marker_sets import SHIPPED, load_marker_set
from glowtrack.rig.anatomy import PARTS
from tests.needs import ROOT

PATH = ROOT / "docs/images/marker-sets.svg"
SCALE, WIDTH, HEIGHT = 330, 420, 700
FRONT, BACK = "#c2410c", "#1d4ed8"


def _figure(name, left):
    def at(point):
        return round(left + 95 + SCALE * point[1]), round(HEIGHT - 60 - SCALE * (point[2] - 0.35 * point[0]))

    yield f'<text x="{left + 40}" y="24" font-size="16" font-weight="bold">{name}</text>'
    for part, bone in PARTS.items():
        if not part.startswith("right_") or part.endswith(("thigh", "shank", "shoulder")):
            girth = {"pelvis": 0.22, "torso": 0.28, "head": 0.13, "thigh": 0.13}.get(part.split("_")[-1], 0.085)
            inset = (bone.end - bone.joint) * (0.2 if part in ("head", "torso") else 0)
            (x1, y1), (x2, y2) = at(bone.joint + inset), at(bone.end - inset)
            yield f'<path d="M{x1} {y1}L{x2} {y2}" stroke="#e2e5ea" stroke-width="{round(SCALE * girth)}"/>'
    taken = []
    for label, site in load_marker_set(name).sites.items():
        if site.position[1] >= 0 or label.startswith("RBA"):
            (x, y), colour = at(site.position), BACK if site.position[0] < -0.04 else FRONT
            spots = [(x + 6, y + 4), (x - 15, y - 7), (x - 15, y + 16), (x - 15, y - 19), (x - 15, y + 28), (x - 46, y)]
            taken.append(next(s for s in spots if all(abs(s[0] - a) > 42 or abs(s[1] - b) > 10 for a, b in taken)))
            yield f'<circle cx="{x}" cy="{y}" r="4" fill="{colour}"/>'
            yield f'<text x="{taken[-1][0]}" y="{taken[-1][1]}" fill="{colour}">{label}</text>'


def picture():
    width = WIDTH * len(SHIPPED)
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {HEIGHT}" font-family="sans-serif" '
        'font-size="11" stroke-linecap="round">',
        f'<rect width="{width}" height="{HEIGHT}" fill="white"/>',
        *(line for index, name in enumerate(SHIPPED) for line in _figure(name, index * WIDTH)),
        f'<text x="40" y="{HEIGHT - 8}" font-size="13">From the front and above. Blue markers are behind. '
        "The right side mirrors the left.</text>",
    ]
    return "\n".join([*lines, "</svg>\n"])


if __name__ == "__main__":
    PATH.write_text(picture())
