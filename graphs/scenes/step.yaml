# Two fingers bring a block from the floor to the top of a step that is 3 cm high.
view: side
object:
  shape: {box: [0.05, 0.04]}
  mass: [0.05, 0.15]
fixed:
  floor: {shape: {box: [1.2, 0.1]}, at: [0, -0.05, 0], friction: [0.4, 0.6]}
  step: {shape: {box: [0.2, 0.03]}, at: [0.17, 0.015, 0], friction: [0.4, 0.6]}
fingers:
  left: {radius: 0.008, at: [-0.08, 0.12], friction: [0.9, 1.2]}
  right: {radius: 0.008, at: [0.08, 0.12], friction: [0.9, 1.2]}
servo: {stiffness: 800, lag: 0.035, delay: 0.005, speed: 0.2}
error: {position: 0.0005, angle: 0.01}
start: [0, 0.02, 0]
goal: {x: 0.13, y: 0.05, theta: 0}
tolerance: {position: 0.008, angle: 0.05}
