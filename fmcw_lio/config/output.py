"""What a run writes beside its usual files."""

from __future__ import annotations

from dataclasses import dataclass

from fmcw_lio.config.schema import setting


@dataclass(frozen=True)
class OutputConfig:
    kitti: bool = setting(False, "Also write the trajectory in KITTI's format.")
    report: bool = setting(True, "Write `report.html`.")
