<?xml version="1.0"?>
<!-- A six-joint arm of 9.4 kg that stands upright at zero. Each link is a solid cylinder. -->
<robot name="arm">
  <link name="base_link"/>

  <joint name="shoulder_pan" type="revolute">
    <parent link="base_link"/>
    <child link="shoulder"/>
    <origin xyz="0 0 0.08"/>
    <axis xyz="0 0 1"/>
    <limit lower="-3.1" upper="3.1" velocity="3" effort="60"/>
    <dynamics damping="0.5"/>
  </joint>
  <link name="shoulder">
    <inertial>
      <origin xyz="0 0 0.06"/>
      <mass value="2.5"/>
      <inertia ixx="0.00525" ixy="0" ixz="0" iyy="0.00525" iyz="0" izz="0.0045"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.06"/>
      <geometry><cylinder length="0.12" radius="0.06"/></geometry>
    </visual>
  </link>

  <joint name="shoulder_lift" type="revolute">
    <parent link="shoulder"/>
    <child link="upper_arm"/>
    <origin xyz="0 0 0.12"/>
    <axis xyz="0 1 0"/>
    <limit lower="-2.2" upper="2.2" velocity="3" effort="80"/>
    <dynamics damping="0.5"/>
  </joint>
  <link name="upper_arm">
    <inertial>
      <origin xyz="0 0 0.175"/>
      <mass value="3.0"/>
      <inertia ixx="0.0321" ixy="0" ixz="0" iyy="0.0321" iyz="0" izz="0.00304"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.175"/>
      <geometry><cylinder length="0.35" radius="0.045"/></geometry>
    </visual>
  </link>

  <joint name="elbow" type="revolute">
    <parent link="upper_arm"/>
    <child link="forearm"/>
    <origin xyz="0 0 0.35"/>
    <axis xyz="0 1 0"/>
    <limit lower="-2.6" upper="2.6" velocity="3" effort="40"/>
    <dynamics damping="0.3"/>
  </joint>
  <link name="forearm">
    <inertial>
      <origin xyz="0 0 0.1"/>
      <mass value="1.5"/>
      <inertia ixx="0.0056" ixy="0" ixz="0" iyy="0.0056" iyz="0" izz="0.0012"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.1"/>
      <geometry><cylinder length="0.2" radius="0.04"/></geometry>
    </visual>
  </link>

  <joint name="wrist_roll" type="revolute">
    <parent link="forearm"/>
    <child link="wrist"/>
    <origin xyz="0 0 0.2"/>
    <axis xyz="0 0 1"/>
    <limit lower="-3.1" upper="3.1" velocity="4" effort="15"/>
    <dynamics damping="0.05"/>
  </joint>
  <link name="wrist">
    <inertial>
      <origin xyz="0 0 0.06"/>
      <mass value="0.9"/>
      <inertia ixx="0.00144" ixy="0" ixz="0" iyy="0.00144" iyz="0" izz="0.00072"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.06"/>
      <geometry><cylinder length="0.12" radius="0.04"/></geometry>
    </visual>
  </link>

  <joint name="wrist_pitch" type="revolute">
    <parent link="wrist"/>
    <child link="hand"/>
    <origin xyz="0 0 0.12"/>
    <axis xyz="0 1 0"/>
    <limit lower="-2.0" upper="2.0" velocity="4" effort="15"/>
    <dynamics damping="0.05"/>
  </joint>
  <link name="hand">
    <inertial>
      <origin xyz="0 0 0.035"/>
      <mass value="0.7"/>
      <inertia ixx="0.000566" ixy="0" ixz="0" iyy="0.000566" iyz="0" izz="0.00056"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.035"/>
      <geometry><cylinder length="0.07" radius="0.04"/></geometry>
    </visual>
  </link>

  <joint name="tool_roll" type="revolute">
    <parent link="hand"/>
    <child link="flange"/>
    <origin xyz="0 0 0.07"/>
    <axis xyz="0 0 1"/>
    <limit lower="-3.1" upper="3.1" velocity="4" effort="8"/>
    <dynamics damping="0.02"/>
  </joint>
  <link name="flange">
    <inertial>
      <origin xyz="0 0 0.025"/>
      <mass value="0.8"/>
      <inertia ixx="0.000887" ixy="0" ixz="0" iyy="0.000887" iyz="0" izz="0.00144"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.025"/>
      <geometry><cylinder length="0.05" radius="0.06"/></geometry>
    </visual>
  </link>

  <joint name="tool_mount" type="fixed">
    <parent link="flange"/>
    <child link="tool0"/>
    <origin xyz="0 0 0.05"/>
  </joint>
  <link name="tool0"/>
</robot>
