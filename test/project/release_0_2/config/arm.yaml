# Move a six-joint arm from one pose to another. The fields follow from the joints' names.
/**:
  ros__parameters:
    model: arm

/**/pcmpc_controller:
  ros__parameters:
    # No safe_input: a stop sends the torques that balance gravity. Zero would drop the arm.
    # Without these goals, it holds the arm where it finds it until a JointTrajectory comes.
    parameters:
      shoulder_pan.goal: 0.8
      shoulder_lift.goal: 0.7
      elbow.goal: 0.9
      wrist_roll.goal: 0.5
      wrist_pitch.goal: 1.0
      tool_roll.goal: -0.6

/**/pcmpc_simulator:
  ros__parameters:
    initial_state: [0.0, 0.2, 1.4, 0.0, 0.4, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
    steps: 120
