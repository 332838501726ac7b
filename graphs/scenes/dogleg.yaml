# A lane with two bends, too narrow for the box to turn round in. Each leg needs a stroke on another face.
# At each bend, the finger comes in through a gap that the box does not fit.
view: top
object:
  shape: {box: [0.06, 0.06]}
  mass: [0.1, 0.3]
  friction: [0.3, 0.5]
fixed:
  south: {shape: {box: [0.11, 0.02]}, at: [-0.075, -0.128, 0], friction: [0.2, 0.4]}
  west: {shape: {box: [0.092, 0.104]}, at: [-0.084, 0.01, 0], friction: [0.2, 0.4]}
  east: {shape: {box: [0.092, 0.18]}, at: [0.084, -0.048, 0], friction: [0.2, 0.4]}
  north: {shape: {box: [0.19, 0.02]}, at: [0.035, 0.128, 0], friction: [0.2, 0.4]}
fingers:
  tip: {radius: 0.008, at: [-0.17, -0.08], friction: [0.3, 0.6]}
servo: {stiffness: 800, lag: 0.035, delay: 0.005, speed: 0.2}
error: {position: 0.0005, angle: 0.01}
start: [-0.09, -0.08, 0]
goal: {x: 0.09, y: 0.08, theta: 0}
tolerance: {position: 0.008, angle: 0.05}
