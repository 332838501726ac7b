# A post stands between a box and its goal, where the box must lie across its first direction.
view: top
object:
  shape: {box: [0.09, 0.06]}
  mass: [0.1, 0.4]
  friction: [0.3, 0.5]
fixed:
  post: {shape: {circle: 0.04}, at: [0, 0, 0], friction: [0.2, 0.4]}
fingers:
  tip: {radius: 0.008, at: [-0.3, 0.1], friction: [0.3, 0.6]}
servo: {stiffness: 800, lag: 0.035, delay: 0.005, speed: 0.2}
error: {position: 0.0005, angle: 0.01}
start: [-0.18, 0, 0]
goal: {x: 0.18, y: 0, theta: 1.571}
tolerance: {position: 0.008, angle: 0.05}
