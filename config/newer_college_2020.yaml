# Newer College, stereo runs of 2020: Ouster OS1-64 with its own IMU.
# Published translations differ by 3 cm.
/**:
  ros__parameters:
    lidar:
      topic: /os1_cloud_node/points
    imu:
      topic: /os1_cloud_node/imu
      gyro_noise: 0.00026
      accel_noise: 0.00226
      gyro_walk: 0.000026
      accel_walk: 0.000226
    extrinsic:
      translation: [-0.00625, 0.011775, 0.028535]
      rotation: [0.0, 0.0, 1.0, 0.0]
    truth:
      translation: [0.035643, 0.089026, -0.021653]
      rotation: [0.0, 0.0, 0.38268343, 0.92387953]
