"""Gets the kernels ready before the scans need them, on all cores if they must be compiled.

groups    the kernels that the settings use, each group with a function that calls them all
loading   loads the groups from the cache, the odometry's first
workers   the processes that fill the cache
sharing   how each of those finds a kernel that no other is compiling
shortcuts what they leave out of numba's work
"""
