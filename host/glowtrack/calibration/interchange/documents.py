"""YAML and XML as plain dicts, lists, numbers and text. No tag or entity in a file makes anything run, load or grow."""

import re
from pathlib import Path
from xml.etree import ElementTree

import yaml

from glowtrack_edge.errors import GlowtrackError

MAX_VALUES = 200_000  # counting each use of a YAML alias
MAX_DEPTH = 20
NUMBER = re.compile(r"[-+]?(\d{1,40}(\.\d{0,400})?|\.\d{1,400})([eE][-+]?\d{1,4})?")
WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
TEXT_KEYS = ("camera_name",)  # a serial number keeps its leading zeros


def scalar(text: str) -> object:
    return float(text) if NUMBER.fullmatch(text) else WORDS.get(text.lower(), text)


def parse_yaml(text: str, path: Path) -> object:
    """Takes OpenCV's dialect too: its first line is no valid directive, and its tags are ignored like all others."""
    values = 0

    def plain(node: yaml.Node, depth: int) -> object:
        nonlocal values
        values += 1
        if values > MAX_VALUES or depth > MAX_DEPTH:
            raise RecursionError
        if isinstance(node, yaml.ScalarNode):
            return node.value if node.style else scalar(node.value)
        if isinstance(node, yaml.SequenceNode):
            return [plain(item, depth + 1) for item in node.value]
        found: dict[str, object] = {}
        for key, item in node.value:
            if not isinstance(key, yaml.ScalarNode) or key.value in found:
                line = key.start_mark.line + 1
                raise GlowtrackError(f"{path}, line {line}: this key stands twice, or is no word. Fix or remove it.")
            as_text = key.value.lower() in TEXT_KEYS and isinstance(item, yaml.ScalarNode)
            found[key.value] = item.value if as_text else plain(item, depth + 1)
        return found

    try:
        root = yaml.compose(re.sub(r"(?m)^%YAML.*", "", text), yaml.BaseLoader)
        return plain(root, 0) if root else None
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f", line {mark.line + 1}" if mark else ""
        problem = getattr(error, "problem", None) or "a character that it cannot hold"
        raise GlowtrackError(f"{path}{place}: not valid YAML ({problem}). Fix the text there.") from None
    except RecursionError:
        raise GlowtrackError(f"{path} nests too deeply or holds too many values. Is it the right file?") from None


def parse_xml(text: str, path: Path) -> ElementTree.Element:
    if "<!DOCTYPE" in text:
        raise GlowtrackError(f"{path} has a DOCTYPE, which no calibration file needs. Remove it.")
    try:
        return ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise GlowtrackError(f"{path} is not valid XML ({error}). Fix the text there.") from None
