# All the flaws of the suite `lab`, with objects and fingers of any material: slippery or rubbery, light or heavy.
graph: carrot
trials: 100
seed: 0
set:
  world.mass: {uniform: [0.007, 0.3]}
  world.friction_table: {uniform: [0.2, 1.0]}
  world.friction_finger: {uniform: [0.2, 1.0]}
  world.arm_error: [{uniform: [-0.002, 0.002]}, {uniform: [-0.002, 0.002]}, {uniform: [-0.002, 0.002]}]
  world.depth_error: {uniform: [-0.1, 0.1]}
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
