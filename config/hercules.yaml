# HeRCULES: Aeva and Xsens.
# A sequence's folder needs no preset if it has its calibration.
/**:
  ros__parameters:
    lidar:
      topic: /aeva/points
    imu:
      topic: /imu/data_raw
    extrinsic:
      translation: [1.21911, -0.0111764, 0.0140738]
      rotation: [-0.00263601, 0.0005257, -0.00265216, 0.99999287]
