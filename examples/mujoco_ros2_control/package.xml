<package format="3">
  <name>mujoco_example</name>
  <version>0.0.0</version>
  <description>Hardware for ros2_control that is a MuJoCo simulation</description>
  <maintainer email="maintainers@pcmpc-ros.invalid">The pcmpc_ros maintainers</maintainer>
  <license>Apache-2.0</license>

  <buildtool_depend>ament_cmake</buildtool_depend>
  <depend>hardware_interface</depend>
  <depend>pluginlib</depend>

  <export>
    <build_type>ament_cmake</build_type>
  </export>
</package>
