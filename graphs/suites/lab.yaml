# An imperfect lab. Each trial draws every flaw at once, and the controller is told none of them.
graph: carrot
trials: 100
seed: 0
set:
  world.friction_table: {uniform: [0.2, 0.5]}
  world.friction_finger: {uniform: [0.2, 0.5]}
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
  push30: {world.disturbances: [{kind: push, at_degrees: 40, degrees: 30, hold: 1.0}]}
  open4cm: {world.disturbances: [{kind: open, at_degrees: 15, metres: 0.04, hold: 0.5}]}
