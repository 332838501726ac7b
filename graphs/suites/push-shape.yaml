# Twelve outlines, from 5 to 20 cm long. The controller is told neither friction, nor the mass, nor of the shove.
graph: push-shape
trials: 20
seed: 0
set:
  start: [{uniform: [-0.25, 0.25]}, {uniform: [-0.18, 0.18]}, {uniform: [-3.1416, 3.1416]}]
  goal: [{uniform: [-0.25, 0.25]}, {uniform: [-0.18, 0.18]}, {uniform: [-3.1416, 3.1416]}]
  world.friction_table: {uniform: [0.2, 0.6]}
  world.friction_finger: {uniform: [0.2, 0.6]}
  world.mass: {uniform: [0.05, 0.5]}
  world.disturbances:
    - kind: shove
      at_seconds: {uniform: [2, 5]}
      metres: {uniform: [0.02, 0.06]}
      heading_degrees: {uniform: [0, 360]}
      degrees: {uniform: [-30, 30]}
      hold: 0.3
conditions:
  t: {shape: ../shapes/t.csv}
  l: {shape: ../shapes/l.csv}
  e: {shape: ../shapes/e.csv}
  c: {shape: ../shapes/c.csv}
  z: {shape: ../shapes/z.csv}
  hammer: {shape: ../shapes/hammer.csv}
  spanner: {shape: ../shapes/spanner.csv}
  key: {shape: ../shapes/key.csv}
  wedge: {shape: ../shapes/wedge.csv}
  star: {shape: ../shapes/star.csv}
  bean: {shape: ../shapes/bean.csv}
  pebble: {shape: ../shapes/pebble.csv}
