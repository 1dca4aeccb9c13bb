"""The estimator: NumPy and numba only.

Frames are the world `w`, the body or IMU `b` and the LiDAR `l`. `T_ab` and `R_ab` map from b to a,
and `p_ab` is b's origin in a. Time is integer nanoseconds outside kernels, and seconds inside.
"""
