# The flaws of the suite `lab`, on the stand-in for the iiwa and the WSG. It needs LCM: pip install lcm.
graph: carrot-iiwa-rehearsal
trials: 20
seed: 0
set:
  world.friction_table: {uniform: [0.2, 0.5]}
  world.friction_finger: {uniform: [0.2, 0.5]}
  world.arm_error: [{uniform: [-0.002, 0.002]}, {uniform: [-0.002, 0.002]}, {uniform: [-0.002, 0.002]}]
  world.depth_error: {uniform: [-0.1, 0.1]}
  world.force_offset: {uniform: [0, 3]}
  camera.position_error: [{uniform: [-0.004, 0.004]}, {uniform: [-0.004, 0.004]}, {uniform: [-0.004, 0.004]}]
  camera.angle_error_degrees: [{uniform: [-1.5, 1.5]}, {uniform: [-1.5, 1.5]}, {uniform: [-1.5, 1.5]}]
  camera.focal_error: {uniform: [-0.01, 0.01]}
  camera.tag_error: [{uniform: [-0.002, 0.002]}, {uniform: [-0.002, 0.002]}]
  camera.tag_error_degrees: {uniform: [-3, 3]}
  camera.latency: {uniform: [0.03, 0.1]}
  camera.jitter: 0.01
  camera.noise: 2.0
conditions:
  undisturbed: {}
  push30: {world.disturbances: [{kind: push, at_degrees: 40, degrees: 30, hold: 1.0}]}
  # With a certificate for the arm's own servos, as docs/iiwa.md has it.
  certified:
    tracker.certified: true
    builder.params: &servos {servo_stiffness: 20000, servo_lag: 0.065, servo_delay: 0.01, servo_speeds: [0.15, 0.15, 0.6, 0.2], servo_force: 40}
  certified_push30:
    tracker.certified: true
    builder.params: *servos
    world.disturbances: [{kind: push, at_degrees: 40, degrees: 30, hold: 1.0}]
