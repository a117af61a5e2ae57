"""nodes.json: the camera settings made from the host. It sends them to each node that joins, so nodes store none."""

import json
from pathlib import Path
from typing import Any

from glowtrack_edge.atomic import write_file
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.settings import checked
from glowtrack_edge.text import check_format, read_json

FORMAT = 1
NAME = "nodes.json"

Settings = dict[str, dict[str, Any]]  # by node


def load_settings(path: Path) -> Settings:
    if not path.exists():
        return {}
    document = read_json(path)
    if isinstance(document, dict):
        check_format(document.get("format", FORMAT), FORMAT, path)
    nodes = document.get("nodes") if isinstance(document, dict) else None
    if not isinstance(nodes, dict) or not all(isinstance(values, dict) for values in nodes.values()):
        raise GlowtrackError(f'{path} must be like {{"nodes": {{"left": {{"threshold": 40}}}}}}. Fix or delete it.')
    return {name.strip(): checked(values, f"{path}: node {name!r}") for name, values in nodes.items()}


def save_settings(path: Path, settings: Settings) -> None:
    write_file(path, json.dumps({"format": FORMAT, "nodes": settings}, indent=2, ensure_ascii=False) + "\n")
