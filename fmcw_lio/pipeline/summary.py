"""The content of `summary.json`."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fmcw_lio import __version__
from fmcw_lio.core.estimate import Calibration
from fmcw_lio.frontend.problems import Warnings
from fmcw_lio.io.recordings import Recording
from fmcw_lio.io.results import TRAJECTORY, Part, numbered
from fmcw_lio.pipeline import localization
from fmcw_lio.pipeline.gnss import summary_of
from fmcw_lio.pipeline.pipeline import Pipeline
from fmcw_lio.pipeline.record import RunRecord
from fmcw_lio.slam.loops import Loop

FORMAT = 1


def summarise(
    recording: Recording,
    pipeline: Pipeline,
    record: RunRecord,
    parts: list[Part],
    map_points: int,
    warnings: Warnings,
    interruption: str | None,
) -> dict[str, Any]:
    trajectory = parts[0].trajectory
    milliseconds = 1e3 * np.array(record.seconds)
    stages = pipeline.odometry.stage_seconds if pipeline.odometry and len(parts) == 1 else {}
    return {
        "format": FORMAT,
        "version": __version__,
        "status": "interrupted" if interruption else _status(pipeline, record, parts[0]),
        "interrupted_by": interruption,
        "lost_at": [stamp_ns / 1e9 for stamp_ns in record.lost_ns],
        "scans": pipeline.scans,
        "poses": len(trajectory),
        "weak_geometry_scans": int(record.weak_scans),
        "ms_per_scan": {
            "mean": _rounded(milliseconds.mean(), 3),
            "p99": _rounded(np.percentile(milliseconds, 99), 3),
        },
        "cpu_ms_per_scan": _rounded(1e3 * record.cpu_seconds() / len(record), 3),
        "ms_per_stage": {k: _rounded(1e3 * s / len(trajectory), 3) for k, s in stages.items()},
        "warnings": [
            {"code": p.code, "message": p.message, "count": p.count, "cure": p.cure}
            for p in warnings
        ],
        "frame": pipeline.base_frame,
        "duration": _rounded(np.ptp(trajectory.stamps_ns) / 1e9, 3),
        "length": _rounded(trajectory.length, 3),
        "start_to_end": _rounded(np.linalg.norm(np.subtract(*trajectory.positions[[0, -1]])), 4),
        "map_points": map_points,
        "objects": parts[0].objects.summary() if parts[0].objects else None,
        "loops": [_loop(loop) for loop in parts[0].loops],
        "localization": parts[0].localization and localization.summary_of(parts[0].localization),
        "gnss": summary_of(parts[0].fusion) if parts[0].fusion else None,
        "other_parts": [
            {"file": numbered(TRAJECTORY, number), "poses": len(part.trajectory)}
            for number, part in enumerate(parts[1:], 2)
        ],
        "input": {
            "paths": [str(path.resolve()) for path in recording.paths],
            "format": recording.source.format,
            "lidar_topic": recording.lidar.name,
            "imu_topic": recording.imu.name,
            "gnss_topic": recording.gnss.name if recording.gnss else None,
            "choices": recording.choices,
            "found": pipeline.findings(),
        },
        "calibration": _calibration(record.last.calibration),
    }


def _status(pipeline: Pipeline, record: RunRecord, part: Part) -> str:
    """`lost` whenever the poses cannot be trusted, or leave out most of the recording."""
    if part.is_unplaced:
        return "not_localized"
    too_few = 2 * len(record) < pipeline.scans
    carried = part.localization and part.localization.log.carried_ns
    return "lost" if record.lost_ns or pipeline.untrusted or too_few or carried else "ok"


def _loop(loop: Loop) -> dict[str, Any]:
    return {
        "earlier": loop.earlier_ns / 1e9,
        "later": loop.later_ns / 1e9,
        "correction": _rounded(loop.correction, 3),
        "overlap": _rounded(loop.overlap, 3),
        "directions": loop.directions,
    }


def _calibration(calibration: Calibration) -> dict[str, Any]:
    """`settings` is valid YAML as it stands, to paste into a file for `--config`."""
    sigmas: dict[str, ArrayLike] = {
        "extrinsic.translation": calibration.translation_sigma,
        "extrinsic.rotation": calibration.rotation_sigma,
        "imu.time_offset": calibration.time_offset_sigma,
        "doppler.bias": calibration.doppler_bias_sigma,
        **calibration.scale_sigmas,
    }
    return {
        "settings": calibration.settings(),
        "sigma": {key: _rounded(value, 7) for key, value in sigmas.items()},
    }


def _rounded(value: ArrayLike, digits: int) -> Any:
    return np.round(np.asarray(value, float), digits).tolist()
