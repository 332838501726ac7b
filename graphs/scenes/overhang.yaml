# Make a book stick out from its shelf. The finger cannot get behind it, and so must drag it by its cover.
view: side
object:
  shape: {box: [0.14, 0.012]}
  mass: [0.1, 0.2]
fixed:
  shelf: {shape: {box: [0.4, 0.1]}, at: [-0.11, -0.05, 0], friction: [0.2, 0.35]}
  stop: {shape: {box: [0.1, 0.06]}, at: [-0.121, 0.03, 0], friction: 0.3}
fingers:
  tip: {radius: 0.008, at: [0, 0.1], friction: [0.9, 1.2]}
servo: {stiffness: 800, lag: 0.035, delay: 0.005, speed: 0.2}
error: {position: 0.0005, angle: 0.01}
start: [0, 0.006, 0]
goal: {x: 0.06, y: 0.006, theta: 0}
tolerance: {position: 0.004, angle: 0.05}
