# MCD, NTU runs: Ouster OS1-128 and VN-100.
/**:
  ros__parameters:
    lidar:
      topic: /os_cloud_node/points
      stamp: end
    imu:
      topic: /vn100/imu
      accel_noise: 0.001
      gyro_walk: 0.000061
      accel_walk: 0.000014
    extrinsic:
      translation: [-0.060649, -0.012838, -0.020493]
      rotation: [-0.99997098, -0.00176624, 0.00543625, 0.00503651]
