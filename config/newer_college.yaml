# Newer College, multi-camera runs of 2021: Ouster 128 with its own IMU.
/**:
  ros__parameters:
    lidar:
      topic: /os_cloud_node/points
    imu:
      topic: /os_cloud_node/imu
      gyro_noise: 0.00026
      accel_noise: 0.00226
      gyro_walk: 0.000026
      accel_walk: 0.000226
    extrinsic:
      translation: [0.013801, -0.012207, -0.01514]
      rotation: [0.0032925, -0.004627, -0.0024302, 0.99998092]
    truth:
      translation: [0.013642, -0.011607, -0.10583]
      rotation: [0.0032925, -0.004627, -0.0024302, 0.99998092]
