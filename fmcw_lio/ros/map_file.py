"""Where the node saves its map."""

from __future__ import annotations

import itertools
import tempfile
from pathlib import Path

from fmcw_lio.config.schema import SettingsError


def free_path(name: str) -> Path:
    """`map.pcd`, else `map-2.pcd` and so on, in a folder that can be written."""
    path = Path(name).expanduser().absolute()
    try:
        if path.is_dir():
            path /= "map.pcd"
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        cause = f"Cannot write into {path.parent}: {error.strerror}."
        raise SettingsError(f"{cause} Choose another node.map_file.") from None
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    return next(free for free in itertools.chain([path], numbered) if not free.exists())
