"""Ways to see a result: an HTML page, an Open3D window and a Rerun stream."""

from fmcw_lio.report.page import Report
from fmcw_lio.report.rerun_stream import RerunStream

__all__ = ["Report", "RerunStream"]
