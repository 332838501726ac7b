# Push a puck past a wall to a spot behind it. It is round, so its angle is free.
view: top
object:
  shape: {circle: 0.03}
  mass: [0.05, 0.2]
  friction: [0.2, 0.4]
fixed:
  wall: {shape: {box: [0.02, 0.16]}, at: [0, -0.03, 0], friction: [0.2, 0.4]}
fingers:
  tip: {radius: 0.008, at: [-0.2, -0.08], friction: [0.3, 0.6]}
servo: {stiffness: 800, lag: 0.035, delay: 0.005, speed: 0.2}
error: {position: 0.0005, angle: 0.01}
start: [-0.12, 0, 0]
goal: {x: 0.12, y: 0}
tolerance: {position: 0.008, angle: 0.05}
