graph: pivot
trials: 20
seed: 0
set:
  world.friction_table: {uniform: [0.7, 1.0]}
  world.friction_finger: {uniform: [1.1, 1.4]}
  world.mass: {uniform: [0.45, 0.55]}
conditions:
  undisturbed: {}
  push20: {world.disturbances: [{kind: push, at_degrees: 30, degrees: 20, hold: 2.0}]}
  shove: {world.disturbances: [{kind: shove, at_degrees: 15, metres: -0.02}]}
