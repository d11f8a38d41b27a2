# The shipped cart-pole model on the MuJoCo driver. Nothing here but configuration.
/**/pcmpc_controller:
  ros__parameters:
    model: cartpole
    state_topic: joint_states
    state_fields: [cart/position, pole/position, cart/velocity, pole/velocity]
    command_topic: effort_controller/commands
    compensate_delay: true
    actuator_delay: 0.001
    state_timeout: 0.5
    safe_input: [0.0]
    reference_parameters: [target]
    parameters:
      # Higher than the shipped weights, for a gentler swing.
      speed_weight: 20.0
      force_weight: 0.5
