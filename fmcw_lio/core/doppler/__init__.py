"""The LiDAR velocity observation: the sensor's model, the consensus, the fit and the update."""
