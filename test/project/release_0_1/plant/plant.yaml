/**:
  ros__parameters:
    model: plant.py:problem  # beside this file
    state_type: joint_state
    state_fields: [joint1/position, joint1/velocity]
    command_type: array
    # For a ros2_control robot:
    # state_topic: /joint_states
    # command_topic: /effort_controller/commands

/**/pcmpc_controller:
  ros__parameters:
    method: pc
    safe_input: [0.0]  # sent when control cannot go on: is this safe for your plant?
    state_timeout: 0.25
    reference_parameters: [goal]

/**/pcmpc_simulator:
  ros__parameters:
    initial_state: [0.0, 0.0]
    steps: 150
