/**:
  ros__parameters:
    dt: 0.1
    model: {type: vehicle, min_speed: 0.8, max_speed: 1.1}
    design: {weights: [1, 1, 2, 1, 1, 1, 1, 1, 1, 1]}
    sensors:
      names: [gps, wheel, imu]
      gps: {rate: 2.0, R: 1.0, lever_arm: [0.3, 0.1]}
      wheel: {rate: 10.0, measures: [speed, yaw_rate], R: [0.01, 0.001]}
      imu: {rate: 10.0, R: 0.0001, mounting: [3.1416, 0.0, 0.0]}
