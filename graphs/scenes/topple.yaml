# Tip a standing box over to the right.
view: side
object:
  shape: {box: [0.05, 0.12]}
  mass: [0.1, 0.2]
fixed:
  floor: {shape: {box: [1.2, 0.1]}, at: [0, -0.05, 0], friction: [0.6, 0.9]}
fingers:
  tip: {radius: 0.008, at: [-0.1, 0.16], friction: [0.9, 1.2]}
servo: {stiffness: 800, lag: 0.035, delay: 0.005, speed: 0.2}
error: {position: 0.0005, angle: 0.01}
start: [0, 0.06, 0]
goal: {theta: -1.571}
tolerance: {position: 0.008, angle: 0.05}
