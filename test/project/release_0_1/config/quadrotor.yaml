# Fly from rest at (1, -1, 0.5) to the origin.
/**:
  ros__parameters:
    model: quadrotor
    state_type: odometry
    # Unquoted, ROS would read y as true.
    state_fields: [x, "y", z, vx, vy, vz, roll, pitch, yaw, wx, wy, wz]

/**/pcmpc_controller:
  ros__parameters:
    method: lookahead
    safe_input: [2.3, 2.3, 2.3, 2.3]  # just under hover, so that it sinks and does not drop
    reference_parameters: [target_x, target_y, target_z]

/**/pcmpc_simulator:
  ros__parameters:
    initial_state: [1.0, -1.0, 0.5, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
    steps: 200
