# A rover on two of robot_localization's filters, written for these tests.
near_filter:
  ros__parameters:
    frequency: 50
    two_d_mode: true
    base_link_frame: chassis
    world_frame: odom
    odom0: base/odom
    odom0_config: [false, false, false, false, false, false, true, false, false,
                   false, false, true, false, false, false]
    imu0: imu
    imu0_config: [false, false, false, false, false, true, false, false, false,
                  false, false, false, true, false, false]
    imu0_queue_size: 7
far_filter:
  ros__parameters:
    frequency: 30.0
    base_link_frame: chassis
    world_frame: map
    odom0: base/odom
    odom0_config: [false, false, false, false, false, false, true, false, false,
                   false, false, true, false, false, false]
    odom1: odometry/gps
    odom1_config: [true, true, false, false, false, false, false, false, false,
                   false, false, false, false, false, false]
    process_noise_covariance: [1e-3, 0.0]
    my_own_flag: true
receiver_to_map:
  ros__parameters:
    magnetic_declination_radians: 0.05
    yaw_offset: 0.1
    zero_altitude: true
