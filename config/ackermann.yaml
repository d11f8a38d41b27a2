# A car drives past a bay, backs into it, and pulls forward.
/**:
  ros__parameters:
    model: ackermann
    state_type: odometry
    state_fields: [x, "y", yaw]  # unquoted, ROS would read y as true
    command_type: twist_stamped  # or ackermann, for AckermannDriveStamped
    hold_inputs: [steering_angle]  # a stop in a bend keeps to the bend
    parameters:
      wheelbase: 0.33

/**/pcmpc_controller:
  ros__parameters:
    method: lookahead
    safe_input: [0.0, 0.0]  # stand still
    reference_type: path
    reference_parameters: [target_x, target_y, target_heading, target_speed]
    path_reverses: true
    path_speed: 0.4
    # Until one arrives on the reference topic. Take it out for a real car.
    path: [
      0.00, 0.00, 1.00, 0.00, 2.00, 0.00,
      1.86, -0.01, 1.72, -0.05, 1.59, -0.11, 1.47, -0.20, 1.38, -0.30,
      1.28, -0.40, 1.16, -0.49, 1.03, -0.55, 0.89, -0.59, 0.75, -0.60, 0.45, -0.60,
      0.95, -0.60]

/**/pcmpc_simulator:
  ros__parameters:
    initial_state: [0.0, 0.0, 0.0]
    steps: 160
    speed: 3.0
