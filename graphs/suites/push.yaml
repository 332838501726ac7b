graph: push
trials: 20
seed: 0
set:
  world.friction_table: {uniform: [0.2, 0.5]}
  world.friction_finger: {uniform: [0.2, 0.5]}
conditions:
  undisturbed: {}
  twist: {world.disturbances: [{kind: push, at_degrees: 20, degrees: 15, hold: 0.5}]}
  shove: {world.disturbances: [{kind: shove, at_degrees: 15, metres: 0.02, heading_degrees: {uniform: [0, 360]}}]}
