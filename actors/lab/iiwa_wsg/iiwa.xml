<!-- A KUKA iiwa, pointing straight up. `cell.py` fills in the $names, which differ between the 7 and the 14.
     The force ranges are the external torques at which Drake's driver aborts. The masses are guesses. -->
<mujoco>
  <worldbody>
    <body>
      <joint name="1" axis="0 0 1" range="-170 170" actuatorfrcrange="-60 60"/>
      <geom type="capsule" size="0.06" mass="4" fromto="0 0 0 0 0 $shoulder"/>
      <body pos="0 0 $shoulder">
        <joint name="2" axis="0 1 0" range="-120 120" actuatorfrcrange="-60 60"/>
        <geom type="capsule" size="0.06" mass="4" fromto="0 0 0 0 0 0.01"/>
        <body>
          <joint name="3" axis="0 0 1" range="-170 170" actuatorfrcrange="-60 60"/>
          <geom type="capsule" size="0.06" mass="3" fromto="0 0 0 0 0 $upper_arm"/>
          <body pos="0 0 $upper_arm">
            <joint name="4" axis="0 -1 0" range="-120 120" actuatorfrcrange="-30 30"/>
            <geom type="capsule" size="0.06" mass="2.7" fromto="0 0 0 0 0 0.01"/>
            <body>
              <joint name="5" axis="0 0 1" range="-170 170" actuatorfrcrange="-12 12"/>
              <geom type="capsule" size="0.06" mass="1.7" fromto="0 0 0 0 0 0.4"/>
              <body pos="0 0 0.4">
                <joint name="6" axis="0 1 0" range="-120 120" actuatorfrcrange="-12 12"/>
                <geom type="capsule" size="0.06" mass="1.8" fromto="0 0 0 0 0 0.081"/>
                <body pos="0 0 0.081">
                  <joint name="7" axis="0 0 1" range="-175 175" actuatorfrcrange="-6 6"/>
                  <geom type="capsule" size="0.06" mass="0.3" fromto="0 0 0 0 0 $flange"/>
                  <site name="flange" pos="0 0 $flange"/>
                </body>
              </body>
            </body>
          </body>
        </body>
      </body>
    </body>
  </worldbody>
</mujoco>
