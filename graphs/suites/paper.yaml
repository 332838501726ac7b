# The paper's Table I, and the two larger disturbances of its text.
graph: carrot
trials: 10
seed: 0
set:
  world.friction_table: {uniform: [0.2, 0.5]}
  world.friction_finger: {uniform: [0.2, 0.5]}
  camera.noise: 2.0
conditions:
  undisturbed: {}
  push15: {world.disturbances: [{kind: push, at_degrees: 40, degrees: 15, hold: 1.0}]}
  push30: {world.disturbances: [{kind: push, at_degrees: 40, degrees: 30, hold: 1.0}]}
  open2cm_at7: {world.disturbances: [{kind: open, at_degrees: 7, metres: 0.02, hold: 0.5}]}
  open2cm_at15: {world.disturbances: [{kind: open, at_degrees: 15, metres: 0.02, hold: 0.5}]}
  push30_held4s: {world.disturbances: [{kind: push, at_degrees: 40, degrees: 30, hold: 4.0}]}
  open4cm: {world.disturbances: [{kind: open, at_degrees: 15, metres: 0.04, hold: 0.5}]}
