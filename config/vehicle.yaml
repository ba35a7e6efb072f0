# A ground vehicle with GPS, wheel speed and a gyro. Each R is the variance of one sample.
/**:
  ros__parameters:
    dt: 0.1
    model:
      type: vehicle
      latency_std: 0.15              # s; the fixes' latency is learned from about this doubt
    sensors:
      names: [gps, wheel, imu]       # leave imu out if there is no gyro
      gps:
        topic: gps/fix
        type: sensor_msgs/msg/NavSatFix
        rate: 1.0
        R: 2.25                      # m², on each axis
        # lever_arm: [0.0, 0.0]      # m from base_link to the antenna; otherwise from /tf_static
      wheel:
        topic: wheel/odometry        # with no type given: an Odometry, or any kind of Twist
        rate: 10.0
        R: 0.01                      # (m/s)²
        averaging: auto              # the samples of a slow sensor are taken as means
      imu:
        topic: imu/data
        type: sensor_msgs/msg/Imu
        rate: 50.0
        R: 0.0001                    # (rad/s)²
        averaging: auto
        # mounting: [0.0, 0.0, 0.0]  # rad: roll, pitch, yaw of the IMU; otherwise from /tf_static
    # datum: [48.1, 11.5]            # origin of the map; otherwise the first good fix
