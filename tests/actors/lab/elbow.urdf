<?xml version="1.0" encoding="utf-8"?>
<!-- An arm of no maker, with six joints and a jaw. Its mesh is missing on purpose. -->
<robot name="elbow">
  <link name="base">
    <visual><geometry><mesh filename="package://elbow/base.dae"/></geometry></visual>
    <collision><geometry><mesh filename="package://elbow/base.stl"/></geometry></collision>
  </link>
  <link name="turret"/>
  <link name="upper_arm"/>
  <link name="forearm"/>
  <link name="wrist"/>
  <link name="palm"/>
  <link name="plate"/>
  <link name="tool0"/>
  <link name="finger"/>
  <joint name="pan" type="revolute">
    <parent link="base"/><child link="turret"/><origin xyz="0 0 0.1"/><axis xyz="0 0 1"/>
    <limit lower="-2.9" upper="2.9" velocity="2" effort="80"/>
  </joint>
  <joint name="shoulder" type="revolute">
    <parent link="turret"/><child link="upper_arm"/><origin xyz="0 0 0.15"/><axis xyz="0 1 0"/>
    <limit lower="-2" upper="2" velocity="2" effort="80"/>
  </joint>
  <joint name="elbow" type="revolute">
    <parent link="upper_arm"/><child link="forearm"/><origin xyz="0 0 0.4"/><axis xyz="0 1 0"/>
    <limit lower="-2.8" upper="2.8" velocity="2.5" effort="50"/>
  </joint>
  <joint name="twist" type="revolute">
    <parent link="forearm"/><child link="wrist"/><origin xyz="0 0 0.3"/><axis xyz="0 0 1"/>
    <limit lower="-2.9" upper="2.9" velocity="3" effort="20"/>
  </joint>
  <joint name="bend" type="revolute">
    <parent link="wrist"/><child link="palm"/><origin xyz="0 0 0.1"/><axis xyz="0 1 0"/>
    <limit lower="-2.2" upper="2.2" velocity="3" effort="20"/>
  </joint>
  <joint name="roll" type="continuous">
    <parent link="palm"/><child link="plate"/><origin xyz="0 0 0.06"/><axis xyz="0 0 1"/>
  </joint>
  <joint name="mount" type="fixed">
    <parent link="plate"/><child link="tool0"/><origin xyz="0 0 0.02"/>
  </joint>
  <joint name="jaw" type="prismatic">
    <parent link="plate"/><child link="finger"/><axis xyz="1 0 0"/>
    <limit lower="0" upper="0.04" velocity="0.1" effort="20"/>
  </joint>
</robot>
