# Push and turn a small box, within the reach of a desktop arm such as the SO-101.
view: top
object:
  shape: {box: [0.05, 0.04]}
  mass: [0.03, 0.08]
  friction: [0.3, 0.5]
fingers:
  tip: {radius: 0.005, at: [-0.02, -0.1], friction: [0.3, 0.6]}
servo: {stiffness: 800, lag: 0.035, delay: 0.02, speed: 0.15}
error: {position: 0.0005, angle: 0.01}
start: [-0.01, -0.05, 0]
goal: {x: 0, y: 0.05, theta: 0.5}
tolerance: {position: 0.008, angle: 0.05}
