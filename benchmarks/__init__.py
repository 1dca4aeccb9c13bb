"""Measurements on the simulator's scenes. Run each as `python -m benchmarks.NAME`."""
