# Oxford Spires: Hesai QT64 and the Alphasense IMU.
/**:
  ros__parameters:
    lidar:
      topic: /hesai/pandar
    imu:
      topic: /alphasense_driver_ros/imu
      gyro_noise: 0.00019
      accel_noise: 0.00132
      gyro_walk: 0.000266
      accel_walk: 0.0043
    extrinsic:
      translation: [-0.00065171, -0.01551034, 0.08463266]
      rotation: [-0.00064495, 0.00187937, 0.71296248, 0.70119937]
    truth:
      translation: [-0.000864, -0.015955, -0.039366]
      rotation: [-0.00187937, -0.00064495, -0.70119937, 0.71296248]
