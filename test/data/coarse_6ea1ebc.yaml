/**:
  ros__parameters:
    dt: 1.0
    model: {type: vehicle, min_speed: 4.0, max_speed: 13.0}
    sensors:
      names: [gps, wheel]
      gps: {rate: 1.0, R: 0.0004}
      wheel: {rate: 1.0, R: 0.01}
