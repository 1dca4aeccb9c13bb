"""The motion during a scan, the sample of its points, and their compensation."""
