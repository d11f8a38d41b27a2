"""The package's one error type, and helpers that word its messages."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any

_MOST_CHOICES = 100
_NEAREST_CHOICES = 12  # that are listed, of more than that
_ALIKE = 0.75  # difflib's ratio. Under it, a suggestion misleads more than it helps
_BRIEF = 120  # characters


class PcmpcError(Exception):
    """Bad input, or a failure that the user can mend. The message names the cause."""


def closest(name: str, choices: Iterable[str]) -> str | None:
    folded = {choice.casefold(): choice for choice in choices}
    matches = difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=_ALIKE)
    return folded[matches[0]] if matches else None


def unknown(kind: str, name: object, choices: Iterable[str]) -> PcmpcError:
    """An error for a name that is not among the choices, with the likeliest one."""
    listed = list(choices)
    match = closest(str(name), listed)
    hint = f" Did you mean {match!r}?" if match else ""
    title = "Choices"
    if len(listed) > _MOST_CHOICES:
        title = f"The nearest of {len(listed)}"
        listed = difflib.get_close_matches(str(name), listed, _NEAREST_CHOICES, 0)
    return PcmpcError(f"unknown {kind} {name!r}.{hint} {title}: {', '.join(listed) or 'none'}")


def missing_package(error: ImportError) -> str:
    package = (error.name or "a package").partition(".")[0]
    return f"this needs {package}, which is missing or broken ({brief(error)}). Install it"


def _shown(value: Any) -> str:
    return f"the text {value!r}" if isinstance(value, str) else repr(value)


def finite_number(what: str, value: Any) -> float:
    try:
        number = math.nan if isinstance(value, (str, bytes, bool)) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise PcmpcError(f"{what} must be a finite number, not {_shown(value)}")
    return number


def positive_number(what: str, value: Any) -> float:
    number = finite_number(what, value)
    if number <= 0:
        raise PcmpcError(f"{what} must be above zero, not {value!r}")
    return number


def whole_number(what: str, value: Any, least: int, most: int | None = None) -> int:
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or value < least or (most is not None and value > most):
        span = f"of at least {least}" if most is None else f"from {least} to {most}"
        raise PcmpcError(f"{what} must be a whole number {span}, not {_shown(value)}")
    return int(value)


def one_line_warning(message: Warning | str, *_: Any, **__: Any) -> str:
    """For warnings.formatwarning in executables, whose users need no source line."""
    return f"warning: {message}\n"


def brief(value: Any) -> str:
    text = str(value)
    return text if len(text) <= _BRIEF else text[: _BRIEF - 3] + "..."


def numbers_in(what: str, value: Any) -> Any:
    """The value as an array of finite floats."""
    import numpy as np  # an executable must handle Ctrl-C before this loads

    try:
        is_masked = isinstance(value, np.ndarray) and np.any(getattr(value, "mask", False))
        array = np.asarray(np.nan if is_masked else value)
        array = array.astype(float) if array.dtype.kind in "fiuO" else np.array(np.nan)
    except (TypeError, ValueError, OverflowError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        raise PcmpcError(f"{what} must hold only finite numbers, not {brief(repr(value))}")
    return array
