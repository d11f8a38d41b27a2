from glob import glob

from setuptools import find_packages, setup

NAME = "pcmpc_ros"
# Community wheels of the real rclpy. Never install them over a sourced ROS.
MESSAGES = ("diagnostic", "geometry", "nav", "sensor", "std", "trajectory", "visualization")
KILTED = ["ros-rclpy==9.1.2", "ros-rmw-fastrtps-cpp==9.3.3"]
KILTED += [f"ros-{name}-msgs==5.5.1" for name in MESSAGES]
JAZZY = ["ros-jazzy-rclpy==7.1.6", "ros-jazzy-rmw-fastrtps-cpp==8.4.3"]
JAZZY += [f"ros-jazzy-{name}-msgs==5.3.6" for name in MESSAGES]

setup(
    name=NAME,
    version="0.3.0",
    description="Prediction-correction nonlinear model predictive control for ROS 2",
    license="Apache-2.0",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={
        NAME: ["py.typed"],
        f"{NAME}.reports": ["report.html"],
        f"{NAME}.cli": ["template/*"],
        f"{NAME}.export": ["template/*", "plugin/*"],
        f"{NAME}.backends.c": ["csrc/*"],
        f"{NAME}.models": ["*.urdf"],
    },
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/config", glob("config/*.yaml")),
        (f"share/{NAME}/launch", glob("launch/*.launch.py")),
    ],
    install_requires=[
        "matplotlib>=3.5",
        "numpy>=1.21",
        "pyyaml>=5.4",
        "rosbags>=0.11.9,<0.12",
        "scipy>=1.8",
        "sympy>=1.9",
        "tqdm>=4.57",
        "xacro",
    ],
    extras_require={
        "ros": [f"{wheel}; python_version >= '3.11'" for wheel in KILTED]
        + [f"{wheel}; python_version < '3.11'" for wheel in JAZZY],
        "ros-jazzy": JAZZY,
        "mujoco": ["mujoco"],
        "test": ["casadi", "mujoco", "pytest", "pytest-xdist"],
    },
    entry_points={
        "console_scripts": [
            f"pcmpc = {NAME}.cli.main:main",
            f"pcmpc_controller = {NAME}.ros.executables:controller",
            f"pcmpc_recorder = {NAME}.ros.executables:recorder",
            f"pcmpc_simulator = {NAME}.ros.executables:simulator",
            f"pcmpc_watchdog = {NAME}.ros.executables:watchdog",
        ]
    },
    zip_safe=False,
)
