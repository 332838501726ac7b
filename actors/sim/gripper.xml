<!-- A parallel gripper on position servos. Its origin is midway between the fingertips, and x runs up the fingers. -->
<worldbody>
  <body name="hand" gravcomp="1">
    <joint name="x" type="slide" axis="1 0 0"/>
    <joint name="y" type="slide" axis="0 1 0"/>
    <joint name="phi" type="hinge" axis="0 0 1"/>
    <inertial pos="0 0 0" mass="0.5" diaginertia="0.005 0.005 0.005"/>
    <body gravcomp="1">
      <joint name="left" type="slide" axis="0 1 0"/>
      <geom name="left" class="finger" type="box" size="0.04 0.0075 0.01" pos="0.04 0.0075 0"/>
    </body>
    <body gravcomp="1">
      <joint name="right" type="slide" axis="0 -1 0"/>
      <geom name="right" class="finger" type="box" size="0.04 0.0075 0.01" pos="0.04 -0.0075 0"/>
    </body>
  </body>
</worldbody>
<actuator>
  <position joint="x" kp="2000" kv="70" forcerange="-40 40"/>
  <position joint="y" kp="2000" kv="70" forcerange="-40 40"/>
  <position joint="phi" kp="20" kv="0.7" forcerange="-4 4"/>
  <position joint="left" kp="2000" kv="70" forcerange="-30 30"/>
  <position joint="right" kp="2000" kv="70" forcerange="-30 30"/>
</actuator>
