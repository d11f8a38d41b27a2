# The shipped arm's tool follows the poses on `reference`, and the whole arm keeps clear of a ball.
/**:
  ros__parameters:
    model: arm
    command_interface: position
    tool_link: tool0
    spheres: [ball]
    planes: [table]

/**/pcmpc_controller:
  ros__parameters:
    reference_type: pose
    parameters:
      link_radius: 0.04
      ball: {x: 0.36, "y": 0.18, z: 0.33, radius: 0.06}
      table: {x: 0.0, "y": 0.0, z: 0.0}

/**/pcmpc_simulator:
  ros__parameters:
    initial_state: [0.0, 0.4, 1.4, 0.0, 1.3, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
    steps: 0
