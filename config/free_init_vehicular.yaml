# Free-Init data set, vehicular runs: Aeva Aeries II.
/**:
  ros__parameters:
    lidar:
      topic: /aeva/AeriesII/point_cloud_frame
    imu:
      topic: /imu/data
    extrinsic:
      translation: [0.017, -0.002, -0.052]
      rotation: [0.0, 0.0, 0.0, 1.0]
