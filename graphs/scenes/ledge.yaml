# Bring a plank down from a ledge of 15 mm, nose first, so that it lies flat on the floor.
view: side
object:
  shape: {box: [0.1, 0.025]}
  mass: [0.1, 0.25]
fixed:
  floor: {shape: {box: [1.2, 0.1]}, at: [0, -0.05, 0], friction: [0.3, 0.5]}
  ledge: {shape: {box: [0.25, 0.015]}, at: [-0.125, 0.0075, 0], friction: [0.3, 0.5]}
fingers:
  tip: {radius: 0.008, at: [-0.16, 0.09], friction: [0.6, 0.9]}
servo: {stiffness: 800, lag: 0.035, delay: 0.005, speed: 0.2}
error: {position: 0.0005, angle: 0.01}
start: [-0.07, 0.0275, 0]
goal: {x: 0.1, y: 0.0125, theta: 0}
tolerance: {position: 0.008, angle: 0.05}
