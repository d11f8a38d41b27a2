# For a real base under diff_drive_controller. It stands until it is sent a path.
# Copy it, set your base's limits, and run it with simulator:=false.
/**:
  ros__parameters:
    model: diffdrive
    state_topic: diff_drive_controller/odom
    state_type: odometry
    state_fields: [x, "y", yaw]  # unquoted, ROS would read y as true
    command_topic: diff_drive_controller/cmd_vel
    command_type: twist_stamped
    command_fields: [linear/x, angular/z]

/**/pcmpc_controller:
  ros__parameters:
    method: lookahead
    safe_input: [0.0, 0.0]  # stand still
    reference_type: path
    reference_parameters: [target_x, target_y, target_heading, target_speed]
    path_speed: 0.3
    parameters:
      # The model has a round obstacle. This takes it away.
      clearance: 0.0
      obstacle_x: 10000.0
      speed.min: -0.2
      speed.max: 0.4
      turn_rate.min: -1.0
      turn_rate.max: 1.0

/**/pcmpc_simulator:
  ros__parameters:
    initial_state: [0.0, 0.0, 0.0]
