# Swing the pole up from hanging, and balance it.
/**:
  ros__parameters:
    model: cartpole
    state_fields: [cart/position, pole/position, cart/velocity, pole/velocity]

/**/pcmpc_controller:
  ros__parameters:
    method: lookahead
    safe_input: [0.0]  # the cart coasts and the pole falls
    reference_parameters: [target]

/**/pcmpc_simulator:
  ros__parameters:
    initial_state: [0.0, 3.141592653589793, 0.0, 0.0]
    steps: 100
