from pcmpc_ros import models
from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.problem import Problem
from pcmpc_ros.solver.controller import Controller
