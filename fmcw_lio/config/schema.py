"""How a setting is declared. Files, `--set`, ROS parameters and the docs all follow from this."""

from __future__ import annotations

import math
from dataclasses import field
from typing import Any


def setting(
    default: Any, help: str, *, unit: str = "", low: float = -math.inf, high: float = math.inf
) -> Any:
    """A dataclass field with its help, its unit and the closed range of its values."""
    return field(default=default, metadata={"help": help, "unit": unit, "low": low, "high": high})
