/**:
  ros__parameters:
    dt: 0.1
    model: {type: vehicle, max_speed: 0.7}
    sensors:
      names: [gps, wheel, imu, velocity]
      gps: {rate: 5.0, R: 0.0004, lever_arm: [0.3, 0.0]}
      wheel: {rate: 5.0, R: 0.0004, averaging: auto}
      imu: {rate: 50.0, measures: [gyro, heading], R: [0.0001, 0.01]}
      velocity: {rate: 5.0, R: 0.01, lever_arm: [0.3, 0.1]}
