# Ten cross-sections. The number in a name is its depth over its half-width.
graph: flip-shape
trials: 10
seed: 0
set:
  world.friction_table: {uniform: [0.2, 0.5]}
  world.friction_finger: {uniform: [0.2, 0.5]}
conditions:
  ellipse-0.7: {shape: ../shapes/ellipse-0.7.csv}
  segment-0.75: {shape: ../shapes/segment-0.75.csv}
  slice-0.8: {shape: ../shapes/slice-0.8.csv}
  ellipse-0.85: {shape: ../shapes/ellipse-0.85.csv}
  d-0.9: {shape: ../shapes/d-0.9.csv}
  lopsided: {shape: ../shapes/lopsided.csv}
  slice-1.0: {shape: ../shapes/slice-1.0.csv}
  slice-1.1: {shape: ../shapes/slice-1.1.csv}
  ellipse-1.2: {shape: ../shapes/ellipse-1.2.csv}
  d-1.2: {shape: ../shapes/d-1.2.csv}
  ellipse-0.7-pushed: {shape: ../shapes/ellipse-0.7.csv, world.disturbances: &push [{kind: push, at_degrees: 40, degrees: 30, hold: 1.0}]}
  segment-0.75-pushed: {shape: ../shapes/segment-0.75.csv, world.disturbances: *push}
  slice-0.8-pushed: {shape: ../shapes/slice-0.8.csv, world.disturbances: *push}
  ellipse-0.85-pushed: {shape: ../shapes/ellipse-0.85.csv, world.disturbances: *push}
  d-0.9-pushed: {shape: ../shapes/d-0.9.csv, world.disturbances: *push}
  lopsided-pushed: {shape: ../shapes/lopsided.csv, world.disturbances: *push}
  slice-1.0-pushed: {shape: ../shapes/slice-1.0.csv, world.disturbances: *push}
  slice-1.1-pushed: {shape: ../shapes/slice-1.1.csv, world.disturbances: *push}
  ellipse-1.2-pushed: {shape: ../shapes/ellipse-1.2.csv, world.disturbances: *push}
  d-1.2-pushed: {shape: ../shapes/d-1.2.csv, world.disturbances: *push}
