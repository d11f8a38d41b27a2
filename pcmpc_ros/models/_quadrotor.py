"""A quadrotor in plus layout, with ZYX Euler angles and limited rotor thrusts."""

import sympy as sp

from pcmpc_ros.problem import Problem


def quadrotor() -> Problem:
    """Fly to (`target_x`, `target_y`, `target_z`) and hover."""
    position, velocity = sp.Matrix(sp.symbols("x y z")), sp.Matrix(sp.symbols("vx vy vz"))
    roll, pitch, yaw = attitude = sp.Matrix(sp.symbols("roll pitch yaw"))
    wx, wy, wz = rates = sp.Matrix(sp.symbols("wx wy wz"))
    u1, u2, u3, u4 = thrusts = sp.symbols("thrust_1:5")
    target = sp.Matrix(sp.symbols("target_x target_y target_z"))
    mass, g, arm, drag = sp.symbols("mass gravity arm torque_per_thrust", positive=True)
    jx, jy, jz = sp.symbols("inertia_x inertia_y inertia_z", positive=True)
    q_p, q_v, q_a, q_w = sp.symbols(
        "position_weight velocity_weight attitude_weight rate_weight", nonnegative=True
    )
    thrust_weight = sp.Symbol("thrust_weight", positive=True)

    # SymPy's rot_axis matrices turn the frame, so negative angles turn the body.
    up = (sp.rot_axis3(-yaw) * sp.rot_axis2(-pitch) * sp.rot_axis1(-roll))[:, 2]
    turn = wy * sp.sin(roll) + wz * sp.cos(roll)
    inertia = sp.diag(jx, jy, jz)
    torque = sp.Matrix([arm * (u2 - u4), arm * (u3 - u1), drag * (u1 - u2 + u3 - u4)])
    error = position - target
    state_cost = (
        q_p * error.dot(error)
        + q_v * velocity.dot(velocity)
        + q_a * attitude.dot(attitude)
        + q_w * rates.dot(rates)
    ) / 2
    groups = {"m": position, "m/s": velocity, "rad": attitude, "rad/s": rates, "N": thrusts}
    return Problem(
        states=[*position, *velocity, *attitude, *rates],
        inputs=thrusts,
        dynamics=[
            *velocity,
            *(up * sum(thrusts) / mass - sp.Matrix([0, 0, g])),
            wx + turn * sp.sin(pitch) / sp.cos(pitch),
            wy * sp.cos(roll) - wz * sp.sin(roll),
            turn / sp.cos(pitch),
            *(sp.diag(1 / jx, 1 / jy, 1 / jz) * (torque - rates.cross(inertia * rates))),
        ],
        stage_cost=state_cost + thrust_weight * sum((u - mass * g / 4) ** 2 for u in thrusts) / 2,
        terminal_cost=state_cost,
        sample_time=0.02,
        horizon=30,
        parameters={
            **dict.fromkeys(target, 0.0),
            **{mass: 1.0, g: 9.81, arm: 0.2, drag: 0.02, jx: 0.01, jy: 0.01, jz: 0.02},
            **{q_p: 100.0, q_v: 10.0, q_a: 10.0, q_w: 1.0, thrust_weight: 1.0},
        },
        bounds=dict.fromkeys(thrusts, (0, 6)),
        nominal_input=dict.fromkeys(thrusts, 9.81 / 4),
        units={symbol: unit for unit, symbols in groups.items() for symbol in symbols},
    )
