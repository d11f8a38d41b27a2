"""Keeps the tests' traffic, builds and logs to themselves, and gives the common fixtures."""

import os

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Keep DDS on this machine, and each test process in a domain of its own.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"
os.environ["ROS_DOMAIN_ID"] = str(80 + int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 20)


@pytest.fixture(scope="session", autouse=True)
def _own_folders(tmp_path_factory):
    """A build cache for all test processes, fresh unless one is named, and a place for logs."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ["PCMPC_CACHE_DIR"] = os.environ.get("PCMPC_TEST_CACHE") or str(shared / "cache")
    os.environ["ROS_LOG_DIR"] = str(base / "ros_log")


@pytest.fixture(params=["c", "numpy"])
def backend(request):
    return request.param


@pytest.fixture(params=["pc", "shift", "lookahead"])
def method(request):
    return request.param


@pytest.fixture
def workdir(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def pcmpc(capsys, workdir):
    """Runs the command in this process, in an empty folder."""
    from helpers import Command

    return Command(capsys)
