"""pcmpc export: the C that it writes is compiled, linked and run."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT

from pcmpc_ros import Controller
from pcmpc_ros.backends.motion import Motion
from pcmpc_ros.cli.main import main
from pcmpc_ros.scenario.scenario import Scenario

STRICT = ["-Wall", "-Wextra", "-Wpedantic", "-Wshadow", "-Werror"]
ODD_NAME = 'g"*/??/\\é'
# It has a table, an angle, a rate limit, a cone and a limit on the states.
ODD_MODEL = f"""
import sympy as sp
from pcmpc_ros import Problem, lookup
x, v, a, b, most = sp.symbols("x v a b most")
goal, gain = sp.Symbol({ODD_NAME!r}), sp.Symbol("gain", positive=True)
problem = Problem(
    states=[x, v], inputs=[a, b], angles=[x], sample_time=0.1, horizon=8,
    dynamics=[v, gain * a + b / 2 - lookup(v, [-2, -1, 0, 1, 2], [-3, -1, 0, 1, 3])],
    stage_cost=10 * (x - goal) ** 2 + v**2 + (a**2 + b**2) / 10,
    bounds={{a: (-2, 2), v: (-1, 1)}}, rate_limits={{b: 5}}, constraints=[a**2 + b**2 <= most],
    parameters={{goal: [0.1 * k for k in range(9)], gain: 1, most: 3}},
)
"""
ODD_FILE = (
    "/**: {ros__parameters: {model: 'odd.py:problem', tolerance: 1.0e-6, parameters: {gain: 1.5}}}"
)


def run(*command):
    done = subprocess.run([str(each) for each in command], capture_output=True, text=True)
    assert not (done.returncode or done.stderr), done.stderr
    return done.stdout


def needs(program):
    if not shutil.which(program):
        pytest.skip(f"needs {program}")


class Program:
    """two_models.c, built round two scenarios."""

    def __init__(self, folder, scenarios, compiler="cc", flags=("-O2",)):
        self.folder, self.scenarios, self.stack_shares = folder, list(map(Scenario, scenarios)), []
        self.objects = [folder / "first.o", folder / "second.o"]
        for scenario, file in zip(scenarios, self.objects, strict=True):
            assert main(["export", scenario, "--output", str(folder), "--name", file.stem]) == 0
            run(compiler, *flags, *STRICT, "-c", file.with_suffix(".c"), "-o", file)
        source = Path(__file__).with_name("two_models.c")
        # Bound at the start, as the loader would otherwise use the stack that is measured.
        linked = ["-lm", "-pthread", "-Wl,-z,now", "-o", folder / "program"]
        run(compiler, "-O1", *STRICT, "-I", folder, source, *self.objects, *linked)

    def __enter__(self):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._process = subprocess.Popen([self.folder / "program"], text=True, **pipes)
        for model in (0, 1):
            self.call(model, "init")
        return self

    def __exit__(self, *_):
        self._process.communicate()

    def call(self, model, command, numbers=(), name="-"):
        numbers = np.ravel(numbers).tolist()
        print(model, command, name, len(numbers), *numbers, file=self._process.stdin, flush=True)
        status, share, *inputs = self._process.stdout.readline().split()
        self.stack_shares.append(float(share))
        return status, [float(each) for each in inputs]

    def controller(self, model):
        problem, settings = self.scenarios[model].problem, self.scenarios[model].controller
        controller = Controller(
            problem, settings.method, tolerance=settings.tolerance, scaling=settings.scaling
        )
        controller.set_parameters(settings.parameters)
        return controller


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    folder = tmp_path_factory.mktemp("odd")
    (folder / "odd.py").write_text(ODD_MODEL, encoding="utf-8")
    (folder / "odd.yaml").write_text(ODD_FILE)
    return str(folder / "odd.yaml")


@pytest.fixture(scope="module")
def built(odd, tmp_path_factory):
    return Program(tmp_path_factory.mktemp("library"), ["cartpole", odd])


def assert_the_same_loops(program, starts, goals):
    controllers = [program.controller(0), program.controller(1)]
    states = list(map(np.array, starts))
    for k in range(30):
        for model, controller in enumerate(controllers):
            problem = controller.problem
            if 5 <= k < 15:
                preview = 0.5 * np.sin(0.1 * (k + np.arange(problem.horizon + 1)))
                assert program.call(model, "preview", preview, goals[model])[0] == "converged"
                controller.set_parameters({goals[model]: preview})
            if k == 18:
                program.call(model, "guess", controller.plan()[0])
                controller.set_guess(controller.plan()[0])
            if k == 24:
                program.call(model, "reset")
                controller.reset()
            states[model][-1] += 2 * (k == 20)
            step = controller.step(states[model])
            status, command = program.call(model, "step", states[model])
            assert (status, command) == (step.status, pytest.approx(step.input, abs=1e-5))
            if k % 2:
                program.call(model, "prepare")
            states[model] = Motion(problem).advance(
                states[model], step.input, controller.table.values[:, 0]
            )
    assert 0.01 < max(program.stack_shares) < 1


def test_two_models_in_one_program_give_the_controllers_inputs(built):
    with built as program:
        assert_the_same_loops(program, [[0, 3.0, 0, 0], [2.0, 0]], ["target", ODD_NAME])
    assert "é = a preview" in (built.folder / "second.h").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(("compiler", "flags"), [("gcc", "-O2 -march=native"), ("clang", "-O2")])
def test_an_arm_too_under_each_compiler(compiler, flags, odd, tmp_path):
    needs(compiler)
    with Program(tmp_path, ["arm", odd], compiler, flags.split()) as program:
        start = program.scenarios[0].simulator.initial_state
        assert_the_same_loops(program, [start, [2.0, 0]], ["elbow.goal", ODD_NAME])


def test_what_is_refused_changes_nothing(built):
    with built as program:
        for name, value, status in [
            ("gain", 0, "bad_value"),
            ("gain", np.nan, "bad_value"),
            ("a.min", 3, "bad_value"),
            ("b.rate", 0, "unknown_parameter"),
            ("gai", 1, "unknown_parameter"),
            ("gains", 1, "unknown_parameter"),
        ]:
            assert program.call(1, "set", [value], name)[0] == status
        assert program.call(1, "step", [np.inf, 0])[0] == "bad_state"
        controller = program.controller(1)
        assert program.call(1, "step", [1, 0])[1] == pytest.approx(controller.step([1, 0]).input)
        assert program.call(1, "step", [np.nan, 0]) == ("bad_state", [0, 0])
        assert program.call(1, "set", [-0.1], "a.min")[0] == "converged"
        assert program.call(1, "step", [1, 0])[1][0] == pytest.approx(-0.1)


def test_a_bad_state_gives_an_input_within_the_limits_just_set(built):
    with built as program:
        program.call(0, "step", [0, 0.1, 0, 0])
        program.call(0, "set", [5], "force.min")
        assert program.call(0, "step", [np.nan] * 4) == ("bad_state", [5])
        program.call(1, "set", [0.5], "a.min")
        assert program.call(1, "step", [np.nan] * 2) == ("bad_state", [0.5, 0])


def test_rate_limits_go_on_from_the_safe_input(built):
    with built as program:
        before = [program.call(1, "step", [0, -3])[1][1] for _ in range(4)][-1]
        assert program.call(1, "step", [np.nan, 0]) == ("bad_state", [0, 0])
        after = program.call(1, "step", [0, -3])[1][1]
    assert (abs(before) > 0.54, abs(after)) == (True, pytest.approx(0.5))


def test_names_that_would_clash_in_a_folder_are_refused(pcmpc):
    pcmpc.json("export", "friction", "--output", "out", "--set", "compensate_delay=true")
    for name in ("Friction", "friction_example"):
        assert "would clash" in pcmpc.error("export", "friction", "--output", "out", "--name", name)


def test_it_has_no_mutable_global_no_foreign_name_and_no_allocator(built):
    for file in built.objects:
        symbols = [line.split()[-2:] for line in run("nm", file).splitlines()]
        assert not [name for kind, name in symbols if kind in "bBdDCsSgGvV"]
        own = [name for kind, name in symbols if kind.isupper() and kind != "U"]
        assert len(own) > 10
        assert all(name.startswith(f"{file.stem}_") for name in own)
        needed = {name for kind, name in symbols if kind == "U" and not name.startswith("_")}
        of_libm = {
            "sin",
            "cos",
            "sincos",
            "sqrt",
            "pow",
            "log10",
            "floor",
            "rint",
            "ldexp",
            "fmin",
            "fmax",
        }
        assert needed <= {"memcpy", "memmove", "memset", *of_libm}


def test_the_headers_serve_cpp(built, tmp_path):
    needs("c++")
    (tmp_path / "main.cpp").write_text(
        '#include "first.h"\n#include "second.h"\n#include <memory>\n'
        "int main() { auto c = std::make_unique<second_controller>(); double x[] = {1, 0}, u[2];\n"
        "  second_init(c.get()); return second_step(c.get(), x, u); }\n"
    )
    run(
        "c++",
        *STRICT,
        "-I",
        built.folder,
        tmp_path / "main.cpp",
        built.objects[1],
        "-o",
        tmp_path / "main",
    )
    run(tmp_path / "main")


def test_cmake_builds_the_example(pcmpc):
    needs("cmake")
    pcmpc.json("export", "friction", "--name", "solver")  # as the C's own functions begin
    run("cmake", "-S", "solver_c", "-B", "build")
    run("cmake", "--build", "build")
    lines = run("build/solver_example").splitlines()
    assert [line.split()[2] for line in lines] == ["converged"] * 100
    assert abs(float(lines[-1].split()[-1])) < 1e-3 < abs(float(lines[0].split()[-1]))


def test_the_manuals_program_runs(pcmpc):
    pcmpc.json("export", "cartpole", "--output", "pole", "--name", "pole")
    Path("main.c").write_text(
        re.findall(r"(?s)```c\n(.*?)```", (ROOT / "docs/export.md").read_text())[0]
    )
    run("cc", *STRICT, "main.c", "pole/pole.c", "-lm")
    assert run("./a.out").startswith("converged: ")


@pytest.mark.slow
@pytest.mark.parametrize("level", ["-O1", "-Os", "-O3"])
def test_the_smallest_model_compiles_at_each_level(level, pcmpc):
    Path("least.py").write_text(
        "from sympy.abc import u, v, x\nfrom pcmpc_ros import Problem\n"
        "problem = Problem(states=[x, v], inputs=[u], dynamics=[v, u],\n"
        "    stage_cost=x**2 + v**2 + u**2, sample_time=0.1, horizon=1)"
    )
    Path("least.yaml").write_text("/**: {ros__parameters: {model: 'least.py:problem'}}")
    pcmpc.json("export", "least.yaml")
    run("cc", level, *STRICT, "least_c/example/least_example.c", "least_c/least.c", "-lm")
    assert run("./a.out").count("converged") == 100


def test_fast_math_is_refused(built):
    done = subprocess.run(
        ["cc", "-ffast-math", "-E", built.folder / "first.c"], capture_output=True
    )
    assert b"must see NaN" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "time_budget=0.01"], "cannot carry time_budget"),
        (
            ["--set", "offset_free=true", "--set", "actuator_delay=0.1"],
            "actuator_delay .* offset_free",
        ),
        (
            ["--set", "measured=[position]", "--set", "state_fields=[mass/position]"],
            "cannot carry measured",
        ),
        (["--set", "velocity_tolerance=0.1"], "cannot carry velocity_tolerance"),
        (["--name", "my-arm"], "must be a letter"),
        (["--name", "math"], "is taken"),
    ],
)
def test_what_it_cannot_carry_is_refused_by_name(pcmpc, arguments, message):
    assert re.search(message, pcmpc.error("export", "friction", "--output", "out", *arguments))
    assert not Path("out").exists()


def test_it_replaces_its_own_files_but_not_one_that_was_changed(pcmpc):
    for tolerance in (0.5, 0.25):
        pcmpc.json(
            "export", "friction", "--set", f"tolerance={tolerance}", "--set", "time_budget=0"
        )
    example = Path("friction_c/example/friction_example.c")
    example.write_text(mine := example.read_text() + "/* mine */\n")
    assert "friction_example.c is not as an export left it" in pcmpc.error("export", "friction")
    assert example.read_text() == mine
    assert "tolerance 0.25" in Path("friction_c/friction.h").read_text()
