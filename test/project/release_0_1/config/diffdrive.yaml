# A mobile robot follows a path whose first leg runs through an obstacle.
/**:
  ros__parameters:
    model: diffdrive
    state_type: odometry
    state_fields: [x, "y", yaw]  # unquoted, ROS would read y as true
    command_type: twist_stamped
    command_fields: [linear/x, angular/z]

/**/pcmpc_controller:
  ros__parameters:
    method: lookahead
    safe_input: [0.0, 0.0]  # stand still
    reference_type: path
    reference_parameters: [target_x, target_y, target_heading, target_speed]
    path: [0.0, 0.0, 4.0, 0.0, 4.0, 1.5, 2.5, 1.5]  # until one arrives on the reference topic
    path_speed: 0.5
    parameters:
      obstacle_x: 2.0
      obstacle_y: 0.1
      clearance: 0.4

/**/pcmpc_simulator:
  ros__parameters:
    initial_state: [0.0, 0.0, 0.0]
    steps: 180
    speed: 3.0
