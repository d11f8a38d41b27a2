# The paper's point mass with nonlinear friction.
/**:
  ros__parameters:
    model: friction
    state_fields: [mass/position, mass/velocity]

/**/pcmpc_controller:
  ros__parameters:
    method: pc
    scaling: none  # the paper's own residual and steps
    tolerance: 1.0e-4
    max_corrections: 50
    safe_input: [0.0]  # friction brings the mass to rest
    reference_parameters: [target]

/**/pcmpc_simulator:
  ros__parameters:
    initial_state: [0.1, 0.1]
    steps: 200
    speed: 10.0
