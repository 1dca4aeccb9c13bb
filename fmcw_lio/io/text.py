"""Text files as editors, Windows and spreadsheets save them."""

from __future__ import annotations

import codecs
from pathlib import Path

_MARKS = (  # UTF-32's marks begin like UTF-16's, so they come first
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


def read_lines(path: Path) -> list[str]:
    """A file's lines, whatever its byte-order mark and line ends.

    Bytes of a legacy code page become U+FFFD: harmless in a comment, and no number or key.
    """
    raw = path.read_bytes()
    encoding = next((name for marks, name in _MARKS if raw.startswith(marks)), "utf-8-sig")
    if encoding == "utf-8-sig" and raw[:2].count(0) == 1:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    text = raw.decode(encoding, errors="replace").replace("\N{NO-BREAK SPACE}", " ")
    return text.replace("\ufeff", "").rstrip("\x1a\0").splitlines()
