"""The parts of the pipeline: decoding clouds, IMU units, frames, clocks and synchronisation."""
