# Boreas-RT: Aeva Aeries II with its own IMU.
# A sequence's folder needs no preset: it has its own calibration.
/**:
  ros__parameters:
    lidar:
      topic: /aeva/points
    imu:
      topic: /imu/data_raw
    extrinsic:
      translation: [-0.02, -0.023, 0.037]
      rotation: [0.0, 0.0, 0.0, 1.0]
