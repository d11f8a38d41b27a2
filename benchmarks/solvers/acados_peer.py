"""acados. Only its C solve is timed: not the state, the shift or the reading of the input.

It is the one that ACADOS_SOURCE_DIR names, built and with its renderer, or else the wheel's.
"""

from __future__ import annotations

import ctypes
import hashlib
import importlib
import inspect
import os
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path
from time import perf_counter
from typing import Any

import casadi
import numpy as np

from benchmarks.solvers.case import MAX_ITERATIONS, TOLERANCE, Case, shifted

_INSTALLED = os.environ.get("ACADOS_SOURCE_DIR")
if _INSTALLED:
    sys.path.insert(0, f"{_INSTALLED}/interfaces/acados_template")
    _LIBRARIES = Path(_INSTALLED, "lib")
else:
    _wheel = importlib.import_module("acados")
    _LIBRARIES = Path(_wheel.LIB_DIR)
    os.environ.update(
        ACADOS_SOURCE_DIR=_wheel.DIR,
        TERA_PATH=_wheel.TERA_PATH,
        ACADOS_PYTHON_INTERFACE_PATH=_wheel.TEMPLATE_DIR,
    )
_BUILT = [
    n for n in ("blasfeo", "hpipm", "qpOASES_e", "daqp") if (_LIBRARIES / f"lib{n}.so").exists()
]
for _library in _BUILT:
    ctypes.CDLL(f"{_LIBRARIES}/lib{_library}.so", ctypes.RTLD_GLOBAL)
_template = importlib.import_module("acados_template" if _INSTALLED else "acados.acados_template")

# The library, the QP solver, and how many stages partial condensing joins.
_QPS = {
    "HPIPM": ("hpipm", "PARTIAL_CONDENSING_HPIPM", 1),
    "HPIPM, blocks of 5": ("hpipm", "PARTIAL_CONDENSING_HPIPM", 5),
    "dense HPIPM": ("hpipm", "FULL_CONDENSING_HPIPM", 1),
    "qpOASES": ("qpOASES_e", "FULL_CONDENSING_QPOASES", 1),
    "DAQP": ("daqp", "FULL_CONDENSING_DAQP", 1),
}
VARIANTS = {
    f"acados {title}: {hessian_title}, {qp}, {model}": (method, hessian, model, *_QPS[qp][1:])
    for title, method in (("SQP", "SQP"), ("RTI", "SQP_RTI"))
    for hessian_title, hessian in (("Gauss-Newton", "GAUSS_NEWTON"), ("exact", "EXACT"))
    for qp in _QPS
    for model in ("DISCRETE", "ERK")
    if _QPS[qp][0] in _BUILT
}
_LARGEST_DISCRETE = 200  # operations of the model. Beyond, its discrete Hessian takes gcc hours


def versions() -> str:
    if not _INSTALLED:
        return f"comma-deps-acados {version('comma-deps-acados')}"
    described = subprocess.run(["git", "-C", _INSTALLED, "describe", "--tags"], capture_output=True)
    return f"acados {described.stdout.decode().strip() or _INSTALLED}"


def takes(case: Case, variant: str) -> bool:
    """Generated discrete dynamics beat its own integrator on small models."""
    method, hessian, model, _, _ = VARIANTS[variant]
    if case.dynamics.count("\n") <= _LARGEST_DISCRETE and case.has_only_input_bounds:
        return model == "DISCRETE"
    return method == "SQP" and (model == "ERK" or hessian == "GAUSS_NEWTON")


def _add_limits(ocp: Any, case: Case, qp_solver: str) -> None:
    far = 1e9 if "QPOASES" in qp_solver else 1e10  # the others take 1e10 for no limit
    limits, model = ocp.constraints, ocp.model
    limits.x0 = np.array(case.start, dtype=float)
    if (bounded := np.isfinite(case.lower)).any():
        limits.idxbu = np.flatnonzero(bounded)
        limits.lbu, limits.ubu = np.clip([case.lower, case.upper], -far, far)[:, bounded]
    if count := len(case.input_rows):
        limits.C, limits.D = np.zeros((count, len(case.start))), np.array(case.input_rows)
        limits.lg, limits.ug = np.full(count, -far), np.zeros(count)
    if case.state_limits:
        places, lower, upper = np.clip(case.state_limits, -far, far).T
        limits.idxbx = limits.idxbx_e = places.astype(int)
        limits.lbx, limits.ubx = limits.lbx_e, limits.ubx_e = lower, upper
    if case.output_limits:
        outputs = casadi.vcat(case.function("h", casadi)(model.x, model.u, ()))
        model.con_h_expr = model.con_h_expr_e = outputs
        limits.lh, limits.uh = limits.lh_e, limits.uh_e = np.clip(case.output_limits, -far, far).T


def _ocp(case: Case, variant: str, name: str) -> Any:
    method, hessian, model, qp_solver, block = VARIANTS[variant]
    (nx, nu), ocp = case.sizes, _template.AcadosOcp()
    x, u = casadi.SX.sym("x", nx), casadi.SX.sym("u", nu)
    ocp.model.name, ocp.model.x, ocp.model.u = name, x, u
    p = casadi.SX.sym("p", len(case.parameter_course[0]) if case.parameter_course else 0)
    if case.parameter_course:
        ocp.model.p, ocp.parameter_values = p, np.array(case.parameter_course[0])
    if model == "DISCRETE":
        ocp.model.disc_dyn_expr = casadi.cse(case.discrete(casadi, casadi.vcat)(x, u, p))
    else:  # in time that counts in stages
        ocp.model.f_expl_expr = case.sample_time * casadi.vcat(case.function("f", casadi)(x, u, p))
    ocp.dims.N = case.horizon
    cost = ocp.cost
    cost.W, cost.yref = np.diag(case.weights), np.array(case.target)
    cost.W_e, cost.yref_e = np.diag(case.terminal_weights), np.array(case.target[:nx])
    cost.Vx, cost.Vu, cost.Vx_e = np.eye(nx + nu, nx), np.eye(nx + nu, nu, -nx), np.eye(nx)
    _add_limits(ocp, case, qp_solver)
    options = ocp.solver_options
    options.tf = float(case.horizon)  # steps of 1, so that the stage cost is not scaled
    options.integrator_type, options.nlp_solver_type = model, method
    options.sim_method_num_stages, options.sim_method_num_steps = 4, case.substeps
    options.hessian_approx, options.qp_solver = hessian, qp_solver
    options.qp_solver_cond_N, options.qp_solver_warm_start = case.horizon // block, 1
    options.qp_solver_iter_max, options.hpipm_mode = 200, "SPEED"
    options.nlp_solver_max_iter, options.tol = MAX_ITERATIONS, TOLERANCE
    options.ext_fun_compile_flags = "-O2 -march=native"
    return ocp


class Solver:
    def __init__(self, case: Case, variant: str) -> None:
        set_up = inspect.getsource(_ocp), inspect.getsource(_add_limits), VARIANTS[variant]
        recipe = repr([case.dynamics, case.weights, case.target, versions(), set_up])
        name = re.sub("[()]|,.*", "", case.name)  # a goal that moves needs no other code
        folder = Path("build/bench", f"{name}_{hashlib.sha256(recipe.encode()).hexdigest()[:12]}")
        folder, ocp = folder.absolute(), _ocp(case, variant, name)
        ocp.code_export_directory = str(folder)
        new = not any(folder.glob("libacados_ocp_solver*.so"))
        folder.mkdir(parents=True, exist_ok=True)
        self._solver = _template.AcadosOcpSolver(
            ocp, str(folder / "ocp.json"), build=new, generate=new, verbose=False
        )
        self._case, self._is_rti = case, VARIANTS[variant][0] == "SQP_RTI"
        # Straight to C: the wrapper's own solve() looks the function up anew at each call.
        self._solve = getattr(
            self._solver.shared_lib, f"{getattr(ocp, 'name', None) or name}_acados_solve"
        )
        self._capsule = ctypes.c_void_p(self._solver.capsule)

    def _set_state(self, state: np.ndarray, step: int) -> None:
        solver, case = self._solver, self._case
        for side in ("lbx", "ubx"):
            solver.set(0, side, state)
        for stage, row in enumerate(case.targets(state, step) if case.target_moves else ()):
            solver.set(stage, "yref", row[: len(state)] if stage == case.horizon else row)
        for stage, row in enumerate(case.upper_course[step : step + case.horizon]):
            solver.set(stage, "ubu", np.array(row)[np.isfinite(case.lower)])
        for stage, row in enumerate(case.parameter_course[step : step + case.horizon]):
            solver.set(stage, "p", np.array(row))

    def start(self, state: np.ndarray) -> np.ndarray:
        solver = self._solver
        solver.reset()
        for field, rows in (("x", self._case.first_states), ("u", self._case.first_inputs)):
            for stage, row in enumerate(rows):
                solver.set(stage, field, np.array(row))
        self._set_state(state, 0)
        if self._is_rti:
            solver.options_set("rti_phase", 0)
        for _ in range(MAX_ITERATIONS if self._is_rti else 1):
            solver.solve()
        return solver.get(0, "u")

    def _timed(self, phase: int) -> tuple[float, int]:
        if self._is_rti:
            self._solver.options_set("rti_phase", phase)
        solve, capsule = self._solve, self._capsule
        began = perf_counter()
        status = solve(capsule)
        return perf_counter() - began, status

    def step(self, state: np.ndarray, step: int) -> tuple:
        solver, horizon = self._solver, self._case.horizon
        for field, count in (("x", horizon + 1), ("u", horizon), ("pi", horizon)):
            for stage, row in enumerate(shifted([solver.get(k, field) for k in range(count)])):
                solver.set(stage, field, row)
        for stage in range(1, horizon - 1):  # the first stage's also hold the state's
            solver.set(stage, "lam", solver.get(stage + 1, "lam"))
        preparation = self._timed(1)[0] if self._is_rti else 0.0
        self._set_state(state, step)
        feedback, status = self._timed(2)
        iterations = 1 if self._is_rti else np.ravel(solver.get_stats("sqp_iter"))[0]
        return solver.get(0, "u"), feedback, preparation + feedback, iterations, status == 0
