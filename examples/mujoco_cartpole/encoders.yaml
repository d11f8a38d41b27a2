# Load after cartpole.yaml, for a driver that gives positions and no velocities.
/**/pcmpc_controller:
  ros__parameters:
    measured: [position, angle]
    state_fields: [cart/position, pole/position]
    measurement_noise: 0.001
