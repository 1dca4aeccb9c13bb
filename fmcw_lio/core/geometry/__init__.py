"""The LiDAR geometric observation."""
