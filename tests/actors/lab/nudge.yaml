# Push a box a short way, across the front of the arm.
view: top
object: {shape: {box: [0.08, 0.07]}, mass: [0.1, 0.3], friction: [0.3, 0.5]}
fingers:
  tip: {radius: 0.008, at: [0, -0.09], friction: [0.3, 0.6]}
servo: {stiffness: 2000, lag: 0.025, delay: 0.02, speed: 0.15}  # the stand-in's
error: {position: 0.0005, angle: 0.01}
start: [0, -0.02, 0]
goal: {x: 0, y: 0.04, theta: 0}
tolerance: {position: 0.008, angle: 0.08}
