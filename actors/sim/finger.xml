<!-- One round finger, along z, on two position servos. -->
<worldbody>
  <body name="finger" gravcomp="1" pos="0 0 $finger_z">
    <joint name="x" type="slide" axis="1 0 0"/>
    <joint name="y" type="slide" axis="0 1 0"/>
    <geom name="finger" class="finger" type="capsule" size="$finger_size"/>
  </body>
</worldbody>
<actuator>
  <position joint="x" kp="$stiffness" kv="$damping" forcerange="-20 20"/>
  <position joint="y" kp="$stiffness" kv="$damping" forcerange="-20 20"/>
</actuator>
