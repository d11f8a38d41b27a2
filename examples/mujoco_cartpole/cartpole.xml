<!-- Unlike the controller's model, this one has damping, and a rod with a mass of its own. -->
<mujoco model="cartpole">
  <option timestep="0.001" integrator="implicitfast">
    <flag contact="disable"/>
  </option>
  <worldbody>
    <body name="cart">
      <joint name="cart" type="slide" axis="1 0 0" damping="0.05"/>
      <geom type="box" size="0.15 0.08 0.05" mass="1"/>
      <body name="pole">
        <joint name="pole" type="hinge" axis="0 -1 0" damping="0.001"/>
        <geom type="capsule" fromto="0 0 0 0 0 0.8" size="0.01" mass="0.01"/>
        <geom type="sphere" pos="0 0 0.8" size="0.04" mass="0.1"/>
      </body>
    </body>
  </worldbody>
  <actuator>
    <motor joint="cart" ctrllimited="true" ctrlrange="-80 80"/>
  </actuator>
  <keyframe>
    <key name="hanging" qpos="0 3.141592653589793"/>
  </keyframe>
</mujoco>
