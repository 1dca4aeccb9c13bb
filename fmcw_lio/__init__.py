"""Doppler LiDAR-inertial odometry and static mapping."""

__version__ = "0.1.0"
