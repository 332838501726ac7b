<!-- What all scenes share. They are in the task frame, and `physics.py` fills in their $names. -->
<mujoco>
  <compiler angle="radian"/>
  <option timestep="$timestep" gravity="$gravity" cone="elliptic" impratio="10" integrator="implicitfast"/>
  <default>
    <geom solref="0.004 1" solimp="0.95 0.99 0.001"/>
    <default class="finger">
      <!-- Without a priority, MuJoCo takes the larger friction of two geoms. -->
      <geom mass="0.05" priority="2" friction="$friction_finger"/>
    </default>
  </default>
  <asset>$meshes</asset>
  <worldbody>
    <geom name="table" type="plane" size="1 1 0.1" zaxis="$up" priority="1" friction="$friction_table"/>
    <body name="object" pos="$start" euler="0 0 $theta">
      <freejoint/>
      $geoms
    </body>
  </worldbody>
  $robot
</mujoco>
