<library path="mujoco_example">
  <class name="mujoco_example/System" type="mujoco_example::System" base_class_type="hardware_interface::SystemInterface">
    <description>A MuJoCo simulation whose joints take efforts</description>
  </class>
</library>
