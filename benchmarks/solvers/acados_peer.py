"""acados. Only its C solve is timed: not the state, the shift or the reading of the input."""

from __future__ import annotations

import ctypes
import hashlib
import os
from importlib.metadata import version
from pathlib import Path
from time import perf_counter

import acados
import casadi
import numpy as np

from benchmarks.solvers.case import MAX_ITERATIONS, TOLERANCE, Case, shifted

os.environ.update(
    ACADOS_SOURCE_DIR=acados.DIR,
    TERA_PATH=acados.TERA_PATH,
    ACADOS_PYTHON_INTERFACE_PATH=acados.TEMPLATE_DIR,
)
for library in ("blasfeo", "hpipm", "qpOASES_e"):
    ctypes.CDLL(f"{acados.LIB_DIR}/lib{library}.so", ctypes.RTLD_GLOBAL)

from acados.acados_template import AcadosOcp, AcadosOcpSolver  # noqa: E402

# The QP solver, and how many stages partial condensing joins.
_QPS = {
    "HPIPM": ("PARTIAL_CONDENSING_HPIPM", 1),
    "HPIPM, blocks of 5": ("PARTIAL_CONDENSING_HPIPM", 5),
    "dense HPIPM": ("FULL_CONDENSING_HPIPM", 1),
    "qpOASES": ("FULL_CONDENSING_QPOASES", 1),
}
VARIANTS = {
    f"acados {title}: {hessian_title}, {qp}": (method, hessian, *_QPS[qp])
    for title, method, hessian_title, hessian in (
        ("SQP", "SQP", "Gauss-Newton", "GAUSS_NEWTON"),
        ("SQP", "SQP", "exact", "EXACT"),
        ("RTI", "SQP_RTI", "Gauss-Newton", "GAUSS_NEWTON"),
        ("RTI", "SQP_RTI", "exact", "EXACT"),
    )
    for qp in _QPS
}


def versions() -> str:
    return f"comma-deps-acados {version('comma-deps-acados')}"


def _ocp(case: Case, variant: str, name: str) -> AcadosOcp:
    method, hessian, qp_solver, block = VARIANTS[variant]
    (nx, nu), ocp = case.sizes, AcadosOcp()
    x, u = casadi.SX.sym("x", nx), casadi.SX.sym("u", nu)
    ocp.model.name, ocp.model.x, ocp.model.u = name, x, u
    ocp.model.disc_dyn_expr = casadi.cse(case.discrete(casadi, casadi.vcat)(x, u))
    ocp.dims.N = case.horizon
    cost = ocp.cost
    cost.W, cost.yref = np.diag(case.weights), np.array(case.target)
    cost.W_e, cost.yref_e = np.diag(case.weights[:nx]), np.array(case.target[:nx])
    cost.Vx, cost.Vu, cost.Vx_e = np.eye(nx + nu, nx), np.eye(nx + nu, nu, -nx), np.eye(nx)
    ocp.constraints.x0 = np.array(case.start)
    if np.isfinite(case.lower).all():
        ocp.constraints.idxbu = np.arange(nu)
        ocp.constraints.lbu, ocp.constraints.ubu = np.array(case.lower), np.array(case.upper)
    options = ocp.solver_options
    options.tf = float(case.horizon)  # steps of 1, so that the stage cost is not scaled
    options.integrator_type, options.nlp_solver_type = "DISCRETE", method
    options.hessian_approx, options.qp_solver = hessian, qp_solver
    options.qp_solver_cond_N, options.qp_solver_warm_start = case.horizon // block, 1
    options.qp_solver_iter_max, options.hpipm_mode = 200, "SPEED"
    options.nlp_solver_max_iter, options.tol = MAX_ITERATIONS, TOLERANCE
    options.ext_fun_compile_flags = "-O2 -march=native"
    return ocp


class Solver:
    def __init__(self, case: Case, variant: str) -> None:
        recipe = f"{case.dynamics}{case.weights}{variant}{versions()}{Path(__file__).read_text()}"
        name = f"{case.name}_{hashlib.sha256(recipe.encode()).hexdigest()[:12]}"
        folder, ocp = Path("build/bench", name).absolute(), _ocp(case, variant, name)
        ocp.code_export_directory = str(folder)
        new = not any(folder.glob("libacados_ocp_solver*.so"))
        folder.mkdir(parents=True, exist_ok=True)
        self._solver = AcadosOcpSolver(
            ocp, str(folder / "ocp.json"), build=new, generate=new, verbose=False
        )
        self._case, self._is_rti = case, VARIANTS[variant][0] == "SQP_RTI"
        # Straight to C: the wrapper's own solve() looks the function up anew at each call.
        self._solve = getattr(self._solver.shared_lib, f"{name}_acados_solve")
        self._capsule = ctypes.c_void_p(self._solver.capsule)

    def _set_state(self, state: np.ndarray) -> None:
        for side in ("lbx", "ubx"):
            self._solver.set(0, side, state)

    def start(self, state: np.ndarray) -> np.ndarray:
        solver = self._solver
        solver.reset()
        for field, rows in (("x", self._case.first_states), ("u", self._case.first_inputs)):
            for stage, row in enumerate(rows):
                solver.set(stage, field, np.array(row))
        self._set_state(state)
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

    def step(self, state: np.ndarray) -> tuple:
        solver, horizon = self._solver, self._case.horizon
        for field, count in (("x", horizon + 1), ("u", horizon), ("pi", horizon)):
            for stage, row in enumerate(shifted([solver.get(k, field) for k in range(count)])):
                solver.set(stage, field, row)
        for stage in range(1, horizon - 1):  # the first stage's also hold the state's
            solver.set(stage, "lam", solver.get(stage + 1, "lam"))
        preparation = self._timed(1)[0] if self._is_rti else 0.0
        self._set_state(state)
        feedback, status = self._timed(2)
        iterations = 1 if self._is_rti else np.ravel(solver.get_stats("sqp_iter"))[0]
        return solver.get(0, "u"), feedback, preparation + feedback, iterations, status == 0
