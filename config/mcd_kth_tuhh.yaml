# MCD, KTH and TUHH runs: Ouster OS1-64 and VN-200.
/**:
  ros__parameters:
    lidar:
      topic: /os_cloud_node/points
      stamp: end
    imu:
      topic: /vn200/imu
      accel_noise: 0.001
      gyro_walk: 0.000061
      accel_walk: 0.000014
    extrinsic:
      translation: [-0.048945, -0.031269, -0.017555]
      rotation: [0.99988055, -0.00563136, -0.00339643, 0.01398705]
