"""The page's own HTML. Every function here takes plain text, and escapes it."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Literal

Colour = tuple[int, int, int]
Tone = Literal["plain", "good", "warn", "bad"]

BRAND: Colour = (45, 200, 172)
BACKDROP: Colour = (13, 17, 26)
STATUS_COLOURS: dict[str, Colour] = {
    "lost": (255, 107, 107),
    "predicted": (190, 150, 255),
    "inertial": (255, 176, 46),
    "tracked": (56, 225, 190),
}
AXIS_COLOURS: tuple[Colour, ...] = ((255, 105, 105), (120, 220, 110), (100, 165, 255))
TONE_COLOURS: dict[Tone, Colour] = {
    "plain": (140, 165, 205),
    "good": STATUS_COLOURS["tracked"],
    "warn": STATUS_COLOURS["inertial"],
    "bad": STATUS_COLOURS["lost"],
}

STYLE = """<style>
.gt { margin: 0 1em .6em .75em; font-size: 13.5px; line-height: 1.45; overflow-wrap: anywhere; color: #d5dae3 }
.gt p { margin: 0 0 .45em }
.gt h3 { margin: .2em 0 .25em; font-size: 16px; color: #fff }
.gt small { font-size: 12px; color: #9aa3b2 }
.gt table { width: 100%; border-collapse: collapse; font-size: 12.5px; font-variant-numeric: tabular-nums }
.gt th { font-weight: 400; color: #9aa3b2; overflow-wrap: normal }
.gt td, .gt th { padding: .18em .25em; text-align: right; border-bottom: 1px solid #ffffff14 }
.gt td:not(:first-child) { white-space: nowrap }
.gt td:first-child, .gt th:first-child { text-align: left }
.gt svg { display: block; width: 100%; border-radius: 5px; background: #090c13 }
.gt figure { margin: 0; min-width: 0 }
.gt figcaption { font-size: 12px; white-space: nowrap; overflow: hidden; text-overflow: ellipsis }
.gt-dot { display: inline-block; width: .65em; height: .65em; margin-right: .4em; border-radius: 50% }
.gt-note { padding: .4em .6em; margin-bottom: .35em; border-left: 3px solid; border-radius: 4px; background: #ffffff0d }
.gt-note p:last-child { margin: 0 }
.gt-tiles { margin-top: .3em; display: grid; grid-template-columns: repeat(4, 1fr); gap: .35em; text-align: center }
.gt-tiles div { padding: .3em 0; border-radius: 5px; background: #ffffff0d; line-height: 1.25 }
.gt-tiles b { display: block; font-size: 15px; color: #fff; font-variant-numeric: tabular-nums }
.gt-wall { display: grid; grid-template-columns: 1fr 1fr; gap: .4em }
.gt-strip { position: fixed; left: 12px; right: 384px; bottom: 10px; margin: 0; display: flex; gap: 8px;
  justify-content: center; pointer-events: none }
.gt-strip figure { flex: 0 1 180px }
.gt-strip svg { outline: 1px solid #ffffff26 }
.gt-steps { display: grid; grid-template-columns: repeat(4, 1fr); gap: .3em; font-size: 12px; text-align: center }
.gt-steps div { padding: .2em 0; border-radius: 1em; border: 1px solid #ffffff26; color: #9aa3b2 }
.gt-steps .done { color: #38e1be }
.gt-steps .now { background: #2dc8ac; border-color: #2dc8ac; color: #000; font-weight: 600 }
.gt-trouble { position: fixed; left: 12px; right: 384px; top: 10px; max-width: 46em; margin: 0 auto;
  pointer-events: none }
.gt-trouble .gt-note { background: #33291af0 }
.gt .legend span { margin-right: .6em; font-size: 12px; white-space: nowrap }
.gt .legend i { display: inline-block; width: .8em; height: .8em; margin-right: .25em }
.gt .plots { display: grid; grid-template-columns: repeat(3, 1fr); gap: .3em; margin-bottom: .4em }
.gt .plots text { font-size: 24px; text-anchor: middle; fill: currentColor }
label { color: #c3c9d4 !important }
@media (orientation: portrait) { .gt-strip { flex-wrap: wrap } }
@media (max-width: 700px) { .gt-strip { display: none } .gt-trouble { position: static } }
.gt td:first-child { overflow-wrap: normal; max-width: 9em; overflow: hidden; text-overflow: ellipsis;
  white-space: nowrap }
/* On a phone viser lays a narrow sheet over the scene. Here the sheet is as wide as the screen, below the scene. */
div[style*="max-height: 60%"] { width: 100% !important; height: 64%; max-height: 64% !important }
div[style*="max-height: 60%"] div[style*="width: 20em"] { width: 100vw !important }
div[style*="max-height: 60%"] input { font-size: 16px } /* iOS zooms in on smaller text */
div[style*="max-height: 60%"] :is(input:not([type=checkbox]), .mantine-Button-root) { min-height: 34px }
div:has(> div[style*="max-height: 60%"]) > div:has(canvas) { height: 36% !important }
</style>"""


class Html(str):
    """Markup that needs no escaping."""


def join(*parts: str) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(part) for part in parts))


def tag(name: str, *parts: str, kind: str = "", style: str = "") -> Html:
    attributes = "".join(f' {key}="{escape(value)}"' for key, value in (("class", kind), ("style", style)) if value)
    return Html(f"<{name}{attributes}>{join(*parts)}</{name}>")


def block(*parts: str, kind: str = "") -> str:
    """What goes into one of viser's HTML elements, which take no subclass of str. Without content it takes no room."""
    return str(tag("div", *parts, kind=f"gt {kind}".strip())) if any(parts) else ""


def css(colour: Colour) -> str:
    return "#{:02x}{:02x}{:02x}".format(*colour)


def dotted(colour: Colour, text: str) -> Html:
    return join(tag("span", kind="gt-dot", style=f"background:{css(colour)}"), text)


def wrapping(text: str) -> Html:
    """For a table's first column, whose text is otherwise cut short."""
    return tag("span", text, style="white-space:normal;overflow-wrap:anywhere")


def paragraphs(*texts: str) -> Html:
    return join(*(tag("p", text) for text in texts))


def note(tone: Tone, *texts: str) -> Html:
    return tag("div", paragraphs(*texts), kind=f"gt-note {tone}", style=f"border-color:{css(TONE_COLOURS[tone])}")


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    head = tag("tr", *(tag("th", heading) for heading in headings))
    return tag("table", head, *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))


def tiles(figures: dict[str, str]) -> Html:
    return tag(
        "div", *(tag("div", tag("b", value), tag("small", what)) for what, value in figures.items()), kind="gt-tiles"
    )


def figure(value: float | None, form: str, scale: float = 1.0) -> str:
    """A dash stands for what is not known."""
    return "\N{EN DASH}" if value is None or value != value else form.format(value * scale)
