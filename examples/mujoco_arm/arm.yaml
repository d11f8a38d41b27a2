# The shipped URDF on the MuJoCo driver. Nothing here but configuration.
/**/pcmpc_controller:
  ros__parameters:
    model: ../../pcmpc_ros/models/arm.urdf
    period: 0.008
    state_topic: joint_states
    command_topic: effort_controller/commands
    reference_topic: joint_trajectory
    compensate_delay: true
    state_timeout: 0.5
