# A box must go between two rails that are 4 mm further apart than it is wide.
view: top
object:
  shape: {box: [0.08, 0.06]}
  mass: [0.1, 0.4]
  friction: [0.3, 0.5]
fixed:
  near: {shape: {box: [0.16, 0.04]}, at: [0.18, -0.052, 0], friction: [0.2, 0.4]}
  far: {shape: {box: [0.16, 0.04]}, at: [0.18, 0.052, 0], friction: [0.2, 0.4]}
fingers:
  tip: {radius: 0.008, at: [-0.25, 0], friction: [0.3, 0.6]}
servo: {stiffness: 800, lag: 0.035, delay: 0.005, speed: 0.2}
error: {position: 0.0005, angle: 0.01}
start: [-0.1, 0.06, 0.5]
goal: {x: 0.2, y: 0, theta: 0}
tolerance: {position: 0.008, angle: 0.05}
