# A robot without a receiver: wheels and a gyro give odom→base_link, for AMCL or SLAM to build on.
/**:
  ros__parameters:
    dt: 0.1
    model:
      type: vehicle
      position_noise: 0.02           # m/√s; wheels slip little on a floor
      heading_noise: 0.001           # rad/√s
    sensors:
      names: [wheel, imu]
      wheel:
        topic: wheel/odometry        # with no type given: an Odometry, or any kind of Twist
        rate: 20.0
        guessed: [rate]              # the node measures it in the first seconds
        R: 0.001                     # (m/s)², the variance of one sample
        # differential: true         # for an Odometry that fills in its pose, and not its twist
      imu:
        topic: imu/data
        type: sensor_msgs/msg/Imu
        rate: 50.0
        guessed: [rate]
        R: 0.0001                    # (rad/s)²
