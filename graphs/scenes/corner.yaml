# Turn an L, and park it in the corner of two walls, 5 mm from each.
view: top
object:
  shape: ../shapes/l.csv
  mass: [0.1, 0.3]
  friction: [0.3, 0.5]
fixed:
  left: {shape: {box: [0.02, 0.3]}, at: [-0.21, 0, 0], friction: [0.2, 0.4]}
  near: {shape: {box: [0.3, 0.02]}, at: [-0.07, -0.16, 0], friction: [0.2, 0.4]}
fingers:
  tip: {radius: 0.008, at: [0.2, 0.1], friction: [0.3, 0.6]}
servo: {stiffness: 800, lag: 0.035, delay: 0.005, speed: 0.2}
error: {position: 0.0005, angle: 0.01}
start: [0.05, 0.02, 0.8]
goal: {x: -0.15, y: -0.08, theta: 0}
tolerance: {position: 0.008, angle: 0.05}
