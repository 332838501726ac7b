# Past the paper. The controller is told none of it.
graph: carrot
trials: 50
seed: 0
set:
  world.friction_table: {uniform: [0.2, 0.5]}
  world.friction_finger: {uniform: [0.2, 0.5]}
  camera.noise: 2.0
conditions:
  push60: {world.disturbances: [{kind: push, at_degrees: 65, degrees: 60, hold: 1.0}]}
  open6cm_at60: {world.disturbances: [{kind: open, at_degrees: 60, metres: 0.06, hold: 0.5}]}
  shove_left: {world.disturbances: [{kind: shove, at_degrees: 30, metres: -0.02}]}
  shove_right: {world.disturbances: [{kind: shove, at_degrees: 30, metres: 0.02}]}
  three_in_a_run:
    world.disturbances:
      - {kind: open, at_degrees: 15, metres: 0.02, hold: 0.5}
      - {kind: shove, at_degrees: 35, metres: 0.02}
      - {kind: push, at_degrees: 55, degrees: 30, hold: 1.0}
  real_carrot: {world.mass: 0.22, world.radius: {uniform: [0.0324, 0.0396]}}
  latency_100ms: {camera.latency: 0.1}
  blackout: {camera.blackouts: [[{uniform: [0.4, 1.0]}, 0.5]]}  # it begins while the fingers feel for the object
  late_blackout: {camera.blackouts: [[{uniform: [1.4, 1.9]}, 0.5]]}  # and this one during the first quarter turn
