"""CasADi's solvers, compiled, and called through a buffer. Only that call is timed."""

from __future__ import annotations

import hashlib
import subprocess
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any

import casadi
import numpy as np

from benchmarks.solvers.case import MAX_ITERATIONS, TOLERANCE, Case, shifted

VARIANTS = {
    "sqpmethod: exact": ("sqpmethod", False),
    "sqpmethod: Gauss-Newton": ("sqpmethod", True),
    "fatrop": ("fatrop", False),
    "IPOPT": ("ipopt", False),
}
_INSTALLED = Path(casadi.__file__).parent
_LARGEST_EXPANDED = 200  # unknowns; past that, stages stay function calls, or gcc takes hours


def versions() -> str:
    return f"CasADi {casadi.__version__}"


def takes(case: Case, variant: str) -> bool:
    return case.is_plain


def _options(plugin: str, constraints: int) -> dict[str, Any]:
    quiet = {"print_header": False, "print_iter": False, "print_info": False}
    barrier = {"tol": TOLERANCE, "mu_init": 1e-5, "print_level": 0, "max_iter": 200}
    pushes = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
    own: dict[str, dict[str, Any]] = {
        "sqpmethod": {
            **{"qpsol": "qrqp", "qpsol_options": {**quiet, "error_on_fail": False}},
            **{"print_header": False, "print_iteration": False, "print_status": False},
            **{"tol_pr": TOLERANCE, "tol_du": TOLERANCE, "max_iter": MAX_ITERATIONS},
            "max_iter_ls": 0,
        },
        "fatrop": {
            "structure_detection": "auto",
            "equality": [True] * constraints,
            "fatrop": {**barrier, "bound_push": 1e-6, "bound_frac": 1e-6},
        },
        "ipopt": {
            "ipopt": {
                **barrier,
                **{"sb": "yes", "warm_start_init_point": "yes"},
                **{f"warm_start_{push}": 1e-8 for push in pushes},
            }
        },
    }
    return {"print_time": False, "calc_lam_p": False, **own[plugin]}


def _compiled(name: str, write: Callable[[Path], None], *libraries: str) -> str:
    source = Path("build/bench", f"{name}.c").absolute()
    library = source.with_suffix(".so")
    if not library.exists():
        source.parent.mkdir(parents=True, exist_ok=True)
        write(source)
        flags = ["-O2", "-march=native", "-fPIC", "-shared", f"-I{_INSTALLED / 'include'}"]
        links = [f"-L{_INSTALLED}", f"-Wl,-rpath,{_INSTALLED}", *libraries, "-lm"]
        subprocess.run(["cc", *flags, source, "-o", library, *links], check=True)
    return str(library)


def _writer(*functions: casadi.Function) -> Callable[[Path], None]:
    def write(source: Path) -> None:
        generator = casadi.CodeGenerator(source.name)
        for function in functions:
            generator.add(function)
        generator.generate(f"{source.parent}/")

    return write


class Solver:
    def __init__(self, case: Case, variant: str) -> None:
        plugin, gauss_newton = VARIANTS[variant]
        (nx, nu), horizon = case.sizes, case.horizon
        size, self._case = horizon * (nx + nu) + nx, case
        x, u = casadi.SX.sym("x", nx), casadi.SX.sym("u", nu)
        following = case.discrete(casadi, casadi.vcat)(x, u)
        model = casadi.Function(
            "model", [x, u], [following], {"cse": True, "der_options": {"cse": True}}
        )
        kind = casadi.SX if size <= _LARGEST_EXPANDED else casadi.MX
        w, start = kind.sym("w", size), kind.sym("start", nx)
        gaps = []
        for at in range(0, size - nx, nx + nu):
            gaps.append(
                w[at + nx + nu : at + 2 * nx + nu]
                - model(w[at : at + nx], w[at + nx : at + nx + nu])
            )
        gaps.insert(1, w[:nx] - start)  # where fatrop expects the first stage's constraints
        weights, target = (np.resize(each, size) for each in (case.weights, case.target))
        weights[-nx:] = case.terminal_weights
        problem = {
            "x": w,
            "p": start,
            "f": casadi.dot(weights, (w - target) ** 2) / 2,
            "g": casadi.vcat(gaps),
        }
        options = _options(plugin, (horizon + 1) * nx)
        if gauss_newton:
            scale, multipliers = kind.sym("scale"), kind.sym("multipliers", (horizon + 1) * nx)
            hessian = scale * casadi.diag(casadi.DM(weights))
            options["hess_lag"] = casadi.Function(
                "nlp_hess_l", [w, start, scale, multipliers], [hessian]
            )

        recipe = f"{case.dynamics}{case.weights}{variant}{versions()}{Path(__file__).read_text()}"
        name = f"{case.name}_{hashlib.sha256(recipe.encode()).hexdigest()[:12]}"
        # Generated solvers keep no statistics, so an untimed twin counts the iterations.
        self._twin = twin = casadi.nlpsol(name, plugin, problem, options)
        if plugin == "ipopt":
            parts = [twin.oracle(), *(twin.get_function(each) for each in twin.get_function())]
            timed = casadi.nlpsol(name, plugin, _compiled(name, _writer(*parts)), options)
        else:
            links = ("-lfatrop", "-lblasfeo") * (plugin == "fatrop")
            timed = casadi.external(name, _compiled(name, _writer(twin), *links))
        self._timed, (self._buffer, self._call) = timed, timed.buffer()
        self._given = {n: np.zeros(timed.nnz_in(n)) for n in timed.name_in()}
        self._found = {n: np.zeros(timed.nnz_out(n)) for n in timed.name_out()}
        self._given["lbx"][:] = np.resize([-np.inf] * nx + case.lower, size)
        self._given["ubx"][:] = np.resize([np.inf] * nx + case.upper, size)
        for index, array in enumerate(self._given.values()):
            self._buffer.set_arg(index, memoryview(array))
        for index, array in enumerate(self._found.values()):
            self._buffer.set_res(index, memoryview(array))
        self._counted: dict[bytes, tuple[int, bool]] = {}

    def _input(self) -> np.ndarray:
        nx, nu = self._case.sizes
        return np.clip(self._found["x"][nx : nx + nu], self._case.lower, self._case.upper)

    def start(self, state: np.ndarray) -> np.ndarray:
        case, given = self._case, self._given
        stages = np.hstack([case.first_states[:-1], case.first_inputs])
        given["x0"][:], given["p"][:] = np.append(stages, case.first_states[-1]), state
        given["lam_x0"][:] = given["lam_g0"][:] = 0
        self._call()
        return self._input()

    def step(self, state: np.ndarray, step: int) -> tuple:
        (nx, nu), given, found = self._case.sizes, self._given, self._found
        for name in ("x", "lam_x"):
            last = found[name]
            stages = np.append(last, last[-nx - nu : -nx]).reshape(-1, nx + nu)
            given[f"{name}0"][:] = shifted(stages).ravel()[:-nu]
        order = [1, 0, *range(2, self._case.horizon + 1)]
        given["lam_g0"][:] = shifted(found["lam_g"].reshape(-1, nx)[order])[order].ravel()
        given["p"][:] = state
        call = self._call
        began = perf_counter()
        call()
        time = perf_counter() - began
        if (key := state.tobytes() + given["x0"].tobytes()) not in self._counted:
            self._twin(**given)
            stats = self._twin.stats()
            self._counted[key] = stats["iter_count"], stats["success"]
        return self._input(), time, time, *self._counted[key]
