# Free-Init data set, handheld runs: Aeva Aeries II.
/**:
  ros__parameters:
    lidar:
      topic: /aeva/AeriesII/point_cloud_frame
    imu:
      topic: /imu/data
    extrinsic:
      translation: [0.018, 0.0, -0.0434]
      rotation: [0.0, 0.0, 0.0, 1.0]
