# The car of Okajima (2026): one axis, GPS at 1 Hz and wheel speed at 10 Hz.
/**:
  ros__parameters:
    dt: 0.1
    model:
      type: linear
      states: [position, velocity, acceleration]
      A: "1 0.1 0.005; 0 1 0.1; 0 0 0.8"
      B: "0; 0; 1"
      Q: [0.01, 0.1, 0.5]
    input: {topic: control, type: geometry_msgs/msg/AccelStamped}
    sensors:
      names: [gps, wheel]
      gps:   {topic: gps/fix,     type: sensor_msgs/msg/NavSatFix,      rate: 1.0,  C: "1 0 0", R: 1.0}
      wheel: {topic: wheel/twist, type: geometry_msgs/msg/TwistStamped, rate: 10.0, C: "0 1 0", R: 0.1}
    simulator:
      x0: [0.0, 5.0, 0.0]
      input_amplitude: 0.5   # u(k) = 0.5 sin(0.05 k)
      input_frequency: 0.5
