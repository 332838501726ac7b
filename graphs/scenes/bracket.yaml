# Tip an L-shaped bracket over its heel, onto its long side.
view: side
object:
  shape: {points: [[-0.05, 0], [0, 0], [0, 0.1], [-0.02, 0.1], [-0.02, 0.02], [-0.05, 0.02]]}
  mass: [0.08, 0.16]
fixed:
  floor: {shape: {box: [1.2, 0.1]}, at: [0, -0.05, 0], friction: [0.6, 0.9]}
fingers:
  tip: {radius: 0.008, at: [-0.1, 0.12], friction: [0.9, 1.2]}
servo: {stiffness: 800, lag: 0.035, delay: 0.005, speed: 0.2}
error: {position: 0.0005, angle: 0.01}
start: [0, 0, 0]
goal: {theta: -1.571}
tolerance: {position: 0.008, angle: 0.05}
