"""Where each locked joint is held."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from pcmpc_ros.errors import PcmpcError, finite_number, unknown
from pcmpc_ros.robots.urdf import Joint

Locks = Iterable[str] | Mapping[str, float]
_ROUNDING = 1e-4  # of a limit, as people type it


def stated_locks(locked: Locks, joints: Mapping[str, Joint]) -> dict[str, float | None]:
    """From names, from NAME=POSITION, or from a dictionary. None where no position is stated."""
    stated: dict[str, float | None] = {}
    if isinstance(locked, Mapping):
        stated = {name: finite_number(f"the position of {name}", at) for name, at in locked.items()}
    else:
        stated = dict(
            _lock_in(each, joints)
            for each in ([locked] if isinstance(locked, str) else locked or ())
        )
    for name in stated:
        if name not in joints:
            raise unknown("joint to lock:", name, joints)
    return stated


def inside_limits(
    stated: Mapping[str, float | None], joints: Mapping[str, Joint]
) -> dict[str, float]:
    """With no position, a joint is held as near zero as it can be."""
    held = {}
    for name, position in stated.items():
        lower, upper = joints[name].positions
        if position is not None and not lower - _ROUNDING <= position <= upper + _ROUNDING:
            raise PcmpcError(
                f"joint {name!r} cannot be locked at {position:g}, "
                f"outside its limits [{lower:g}, {upper:g}]"
            )
        held[name] = min(max(0.0, lower), upper) if position is None else position
    return held


def _lock_in(text: str, joints: Mapping[str, Joint]) -> tuple[str, float | None]:
    name, sign, position = str(text).rpartition("=")
    if text in joints or not sign:
        return text, None
    try:
        return name.removesuffix(":"), finite_number(f"the position of {name}", float(position))
    except ValueError:
        raise PcmpcError(f"the position of {name} must be a number, not {position!r}") from None
