/**:
  ros__parameters:
    dt: 0.1
    model: {type: vehicle, min_speed: 19.0, max_speed: 40.0, latency_std: 0.15}
    sensors:
      names: [gps, wheel, imu]
      gps: {rate: 2.0, R: 2.25}
      wheel: {rate: 10.0, R: 0.01, averaging: auto}
      imu: {rate: 50.0, R: 0.0001, averaging: auto}
