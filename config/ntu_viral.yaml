# NTU VIRAL: the horizontal Ouster OS1-16 and VN-100.
/**:
  ros__parameters:
    lidar:
      topic: /os1_cloud_node1/points
      stamp: end
    imu:
      topic: /imu/imu
      accel_noise: 0.001
      gyro_walk: 0.000061
      accel_walk: 0.000014
    extrinsic:
      translation: [-0.05, 0.0, 0.055]
      rotation: [0.0, 0.0, 0.0, 1.0]
    truth:
      translation: [-0.293656, -0.012288, -0.273095]
