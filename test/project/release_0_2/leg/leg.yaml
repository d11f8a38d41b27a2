/**:
  ros__parameters:
    model: "leg.urdf"
    period: 0.01
    horizon: 20
    # locked_joints: [finger]
    # For a driver that gives no velocities:
    # measured: ["hip.position", "knee.position"]
    state_topic: joint_states
    command_topic: effort_controller/commands

/**/pcmpc_controller:
  ros__parameters:
    # It holds the arm where it finds it, until a JointTrajectory arrives here.
    reference_topic: joint_trajectory
    # With no safe_input, a stop sends the torques that balance gravity in the last good pose.
    # They do not brake an arm that is moving: that is for the driver's own stop.
    state_timeout: 0.25
    compensate_delay: true
    # For a payload or friction that the URDF lacks:
    # offset_free: true

/**/pcmpc_simulator:
  ros__parameters:
    steps: 300
