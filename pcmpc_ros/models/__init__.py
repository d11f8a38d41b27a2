"""The shipped plants. Each file is also an example to copy."""

from pcmpc_ros.models._ackermann import ackermann
from pcmpc_ros.models._arm import arm
from pcmpc_ros.models._cartpole import cartpole
from pcmpc_ros.models._diffdrive import diffdrive
from pcmpc_ros.models._friction import friction
from pcmpc_ros.models._hicks import hicks
from pcmpc_ros.models._quadrotor import quadrotor

__all__ = ["ackermann", "arm", "cartpole", "diffdrive", "friction", "hicks", "quadrotor"]
