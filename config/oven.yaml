# A part in an oven: a fast, noisy pyrometer on its surface, and a probe in its core every 20 s.
/**:
  ros__parameters:
    dt: 1.0
    model:
      type: linear
      states: [core, surface, pyrometer_bias]     # K above the room's temperature
      A: "0.98 0.02 0; 0.05 0.90 0; 0 0 0.999"
      B: "0; 0.5; 0"                              # u: heater power in kW
      Q: [0.01, 0.09, 0.001]
    input: {topic: heater/power, type: std_msgs/msg/Float64}
    sensors:
      names: [probe, pyrometer]
      probe:
        type: sensor_msgs/msg/Temperature
        fields: [temperature]
        rate: 0.05
        C: "1 0 0"
        R: 0.04
      pyrometer:
        type: sensor_msgs/msg/Temperature
        fields: [temperature]
        rate: 1.0
        C: "0 1 1"
        R: 1.0
    simulator: {input_amplitude: 2.0, input_frequency: 0.02}
