"""What a real arm has beside its links, as parameters: its drives, a payload, and its driver."""

from __future__ import annotations

import numpy as np
import sympy as sp

from pcmpc_ros.graph.node import Node, variable
from pcmpc_ros.problem.friction import dry_friction
from pcmpc_ros.problem.joints import GRAVITY_SHARE, PAYLOAD
from pcmpc_ros.robots.dynamics import Extras, nodes
from pcmpc_ros.robots.geometry import Inertia, Pose
from pcmpc_ros.robots.tree import Tree


def least_inertias(inertias: np.ndarray) -> tuple[float, ...]:
    """For each joint, one that is no more than it shows in any of these poses, and in any mode."""
    mobilities = np.linalg.inv(inertias)
    own = 1 / np.diagonal(mobilities, axis1=1, axis2=2).max(axis=0)
    coupling = np.abs(np.linalg.eigvals(mobilities * own)).max()
    # Rounded, so that the model's fingerprint is the same on every machine.
    return tuple(float(f"{each:.3g}") for each in own / coupling)


def adjustable_extras(
    tree: Tree, least: tuple[float, ...], sample_time: float
) -> tuple[Extras, dict[Node, sp.Symbol], dict[sp.Symbol, float]]:
    """With the symbol of each of their variables, and the value that the URDF gives it."""
    symbols, values = dict[Node, sp.Symbol](), dict[sp.Symbol, float]()

    def parameter(name: str, value: float, **sign: bool) -> Node:
        node, symbol = variable(f"extra{len(symbols)}"), sp.Symbol(name, **sign)
        symbols[node], values[symbol] = symbol, float(value)
        return node

    rotors, damping, levels = (
        np.array(
            [
                parameter(f"{joint.name}.{kind}", getattr(joint, kind, 0.0), nonnegative=True)
                for joint in tree.joints
            ]
        )
        for kind in ("rotor_inertia", "damping", "friction")
    )

    def friction(velocities: np.ndarray) -> np.ndarray:
        joints = zip(levels, rotors + least, velocities, strict=True)
        return np.array([dry_friction(*each, sample_time) for each in joints])

    hand = tree.bodies[tree.hand()]
    turn = tree.frames[hand.joint.child][1].rotation  # of the link, in its body
    centre = turn.T @ hand.inertia.moment / (hand.inertia.mass or 1.0)
    mass = parameter(PAYLOAD, 0.0, nonnegative=True)
    place = [parameter(f"payload.{axis}", at) for axis, at in zip("xyz", centre, strict=True)]
    point = Inertia(mass, nodes(np.zeros(3)), nodes(np.zeros((3, 3))))
    payload = point.seen_from(Pose(nodes(np.eye(3)), nodes(turn) @ place))
    share = parameter(GRAVITY_SHARE, 0.0, nonnegative=True)
    return Extras(rotors, damping, friction, payload, share), symbols, values
