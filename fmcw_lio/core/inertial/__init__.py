"""The IMU: its samples, their integration, the propagation, and standstills."""
