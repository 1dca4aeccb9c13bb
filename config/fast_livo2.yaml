# FAST-LIVO2's recordings: Livox Avia with its own IMU.
/**:
  ros__parameters:
    lidar:
      topic: /livox/lidar
    imu:
      topic: /livox/imu
      accel_unit: g
    extrinsic:
      translation: [0.04165, 0.02326, -0.0284]
      rotation: [0.0, 0.0, 0.0, 1.0]
