# The paper's Hicks reactor: 20 minutes, simulated in 4 seconds.
/**:
  ros__parameters:
    model: hicks
    state_fields: [concentration/position, temperature/position]

/**/pcmpc_controller:
  ros__parameters:
    method: pc
    scaling: none  # the paper's own residual and steps
    tolerance: 1.0e-3
    max_corrections: 100
    safe_input: [1.0]  # more coolant than at the steady state: with none, the reactor heats up
    reference_parameters: [concentration_target, temperature_target]

/**/pcmpc_simulator:
  ros__parameters:
    initial_state: [0.46, 3.4]
    steps: 40
    speed: 300.0
