"""Real-valued stand-ins for SymPy's non-smooth functions.

SymPy's own differentiate into DiracDelta, re and im, which neither back end can evaluate.
These take the derivative of the branch in force. A condition is the number 1 or 0.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import sympy as sp


class _Flat(sp.Function):
    """A function whose derivative is zero wherever it has one."""

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return sp.S.Zero


class Below(_Flat):
    """a < b."""


class AtMost(_Flat):
    """a <= b."""


class Same(_Flat):
    """a == b."""


class Signum(_Flat):
    """-1, 0 or 1."""


class RoundDown(_Flat):
    """The floor."""


class Magnitude(sp.Function):
    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return Signum(self.args[0])


class Power(sp.Function):
    """a**b for a symbolic b. SymPy's derivative b*a**b/a is undefined at a = 0."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        base, exponent = self.args
        return exponent * Power(base, exponent - 1) if argindex == 1 else self * sp.log(base)


class Choose(sp.Function):
    """a if the condition holds, else b. A NaN in the branch not taken has no effect."""

    @classmethod
    def eval(cls, condition: sp.Expr, chosen: sp.Expr, otherwise: sp.Expr) -> sp.Expr | None:
        return chosen if chosen == otherwise else None

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        condition, chosen, otherwise = self.args
        return Choose(condition, chosen.diff(symbol), otherwise.diff(symbol))


class Guarded(sp.Function):
    """a * b, but zero if a is, whatever b. It keeps a branch not taken out of a gradient."""


SMOOTH = (
    sp.sin, sp.cos, sp.tan, sp.asin, sp.acos, sp.atan, sp.atan2, sp.sinh, sp.cosh, sp.tanh,
    sp.asinh, sp.acosh, sp.atanh, sp.exp, sp.log, sp.erf,
)  # fmt: skip

_STAND_INS: dict[str, Any] = {
    "Below": lambda a, b: np.less(a, b) * 1.0,
    "AtMost": lambda a, b: np.less_equal(a, b) * 1.0,
    "Same": lambda a, b: np.equal(a, b) * 1.0,
    "Signum": np.sign,
    "RoundDown": np.floor,
    "Magnitude": np.abs,
    "Power": np.float_power,
    "Choose": lambda condition, a, b: np.where(condition != 0, a, b),
    "Guarded": lambda a, b: np.where(a != 0, a * b, 0.0),
    "erf": np.vectorize(math.erf, otypes=[float]),
}
_NUMPY_NAMES = {
    name: f"arc{name[1:]}" for name in ["asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh"]
}
#: What each operation is in NumPy, by its name.
NAMESPACE = {
    **{f.__name__: getattr(np, _NUMPY_NAMES.get(f.__name__, f.__name__), None) for f in SMOOTH},
    **{"Add": np.add, "Mul": np.multiply, "Pow": np.float_power, "nan": np.nan, "inf": np.inf},
    **_STAND_INS,
}
