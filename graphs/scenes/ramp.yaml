# Slide a block up a ramp of 11°, onto the platform at its top.
view: side
object:
  shape: {box: [0.06, 0.03]}
  mass: [0.1, 0.3]
fixed:
  floor: {shape: {box: [1.2, 0.1]}, at: [0, -0.05, 0], friction: [0.3, 0.45]}
  ramp: {shape: {points: [[0, 0], [0.3, 0], [0.3, 0.025], [0.125, 0.025]]}, at: [0, 0, 0], friction: [0.3, 0.45]}
fingers:
  tip: {radius: 0.008, at: [-0.13, 0.08], friction: [0.3, 0.6]}
servo: {stiffness: 800, lag: 0.035, delay: 0.005, speed: 0.2}
error: {position: 0.0005, angle: 0.01}
start: [-0.06, 0.015, 0]
goal: {x: 0.19, y: 0.04, theta: 0}
tolerance: {position: 0.008, angle: 0.05}
