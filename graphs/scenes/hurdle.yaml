# Two fingers lift a block over a fence. Its right end is the heavier one, so it tends to turn in their grip.
view: side
object:
  shape: {box: [0.06, 0.035]}
  mass: [0.08, 0.16]
  centre_of_mass: [0.01, 0]
fixed:
  floor: {shape: {box: [1.2, 0.1]}, at: [0, -0.05, 0], friction: [0.4, 0.6]}
  fence: {shape: {box: [0.01, 0.025]}, at: [0, 0.0125, 0], friction: [0.4, 0.6]}
fingers:
  left: {radius: 0.008, at: [-0.14, 0.09], friction: [0.9, 1.2]}
  right: {radius: 0.008, at: [0, 0.09], friction: [0.9, 1.2]}
servo: {stiffness: 800, lag: 0.035, delay: 0.005, speed: 0.2}
error: {position: 0.0005, angle: 0.01}
start: [-0.075, 0.0175, 0]
goal: {x: 0.075, y: 0.0175, theta: 0}
tolerance: {position: 0.008, angle: 0.05}
