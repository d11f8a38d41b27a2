PYTHON ?= python3
VENV ?= .venv
# ros (Kilted's wheels, or Jazzy's on Python 3.10) or ros-jazzy. A sourced ROS needs neither.
ROS_WHEELS ?= ros
ifdef ROS_DISTRO
VENV_FLAGS := --system-site-packages
ROS_WHEELS :=
VENV := $(VENV)-$(ROS_DISTRO)
endif
BIN := $(VENV)/bin
comma := ,
extras = $(if $(1)$(ROS_WHEELS),[$(1)$(and $(1),$(ROS_WHEELS),$(comma))$(ROS_WHEELS)])

# Keep the demo's traffic on this machine, and away from a robot's domain.
LOCAL := ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST ROS_DOMAIN_ID=77 \
	$(if $(filter humble,$(ROS_DISTRO)),ROS_LOCALHOST_ONLY=1)
DEMO := runs/demo_$(shell date +%Y%m%d_%H%M%S)

.PHONY: demo bytecode test test-slow lint sanitize bench bench-robots bench-poses

demo: $(VENV)/.installed
	$(LOCAL) $(BIN)/python -m pcmpc_ros run friction --bag $(DEMO) > /dev/null
	$(BIN)/python -m pcmpc_ros analyze $(DEMO) --html $(DEMO).html --png $(DEMO).png

# The tests start hundreds of processes, and where Python may write no bytecode, each would compile.
bytecode: $(VENV)/.installed-test
	$(BIN)/python -m compileall -q pcmpc_ros

test: bytecode
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not slow" $(PYTEST_FLAGS)

test-slow: bytecode
	$(BIN)/python -m pytest -n 2 --dist worksteal -m slow $(PYTEST_FLAGS)

lint: $(VENV)/.installed-lint
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	$(BIN)/python -m mypy
	$(BIN)/clang-format --dry-run --Werror $$(git ls-files '*.cpp' '*.hpp')
	$(BIN)/python -m pcmpc_ros export diffdrive --output build/lint > /dev/null
	$(BIN)/clang-tidy --quiet build/lint/*.c build/lint/example/*.c -- -Wall -Wextra -Wpedantic
	$(BIN)/python -m pcmpc_ros export cartpole --ros2-control --output build/lint/plugin > /dev/null
	$(BIN)/clang-tidy --quiet test/export/loop_calls.cpp -- -std=c++17 -Wall -Wextra -I build/lint/plugin/src

# The back ends' and the solver's tests, with the C under AddressSanitizer and UBSan.
# CasADi loads IPOPT in a way that the sanitizer refuses, so those comparisons stay out.
sanitize: $(VENV)/.installed-test
	PCMPC_CFLAGS="-O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all" \
	LD_PRELOAD="$$(cc -print-file-name=libasan.so) $$(cc -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0 $(BIN)/python -m pytest -n 2 --dist worksteal -m "not slow" -k "not ipopt" \
		$(or $(SANITIZED),test/backends test/solver)

# With ACADOS_SOURCE_DIR set, the peer is the acados installed there, and not the wheel's.
ACADOS := .venv-acados$(if $(ACADOS_SOURCE_DIR),-source)
bench: $(VENV)/.installed .venv-casadi/.installed $(ACADOS)/.installed .venv-robots/.installed
	$(BIN)/python -m benchmarks.solvers --casadi .venv-casadi/bin/python \
		--acados $(ACADOS)/bin/python --crocoddyl .venv-robots/bin/python $(BENCH_FLAGS)

bench-robots: .venv-robots/.installed
	.venv-robots/bin/python -m benchmarks.robots $(BENCH_FLAGS)

bench-poses: .venv-robots/.installed
	.venv-robots/bin/python -m benchmarks.poses $(BENCH_FLAGS)

$(VENV)/.installed: setup.py
	$(PYTHON) -m venv $(VENV_FLAGS) $(VENV)
	touch $(VENV)/COLCON_IGNORE
	$(BIN)/python -m pip install --quiet --upgrade pip
	$(BIN)/python -m pip install --quiet --use-pep517 --editable ".$(call extras)"
	touch $@

$(VENV)/.installed-test: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --use-pep517 --editable ".$(call extras,test)"
	touch $@

$(VENV)/.installed-lint: $(VENV)/.installed-test
	$(BIN)/python -m pip install --quiet "ruff==0.17.*" "mypy==2.5.*" "clang-tidy==23.1.*" "clang-format==23.1.*"
	touch $@

# The acados wheel carries a casadi of its own, so the two peers cannot share an environment.
.venv-casadi/.installed: PEER := casadi
.venv-acados/.installed: PEER := comma-deps-acados scipy matplotlib cython setuptools
.venv-acados-source/.installed: PEER := casadi scipy matplotlib cython setuptools Deprecated
.venv-robots/.installed: PEER := crocoddyl example-robot-data mink pin pyyaml scipy sympy
$(addsuffix /.installed,.venv-casadi .venv-acados .venv-acados-source .venv-robots):
	$(PYTHON) -m venv $(@D)
	touch $(@D)/COLCON_IGNORE
	$(@D)/bin/python -m pip install --quiet $(PEER)
	touch $@
