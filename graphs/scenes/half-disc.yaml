# Turn a half-disc onto its flat side. This is Han and Tedrake's task, but each finger is round and moves alone.
view: side
object:
  shape:
    points: [[-0.036, 0.0], [-0.03531, -0.00702], [-0.03326, -0.01378], [-0.02993, -0.02], [-0.02546, -0.02546],
             [-0.02, -0.02993], [-0.01378, -0.03326], [-0.00702, -0.03531], [0.0, -0.036], [0.00702, -0.03531],
             [0.01378, -0.03326], [0.02, -0.02993], [0.02546, -0.02546], [0.02993, -0.02], [0.03326, -0.01378],
             [0.03531, -0.00702], [0.036, 0.0]]
  mass: [0.05, 0.15]
fixed:
  floor: {shape: {box: [1.2, 0.1]}, at: [0, -0.05, 0], friction: [0.4, 0.6]}
fingers:
  left: {radius: 0.008, at: [-0.08, 0.12], friction: [0.5, 0.9]}
  right: {radius: 0.008, at: [0.08, 0.12], friction: [0.5, 0.9]}
servo: {stiffness: 800, lag: 0.035, delay: 0.005, speed: 0.2}
error: {position: 0.0005, angle: 0.01}
start: [0, 0.036, 0]
goal: {theta: 3.1416}
tolerance: {position: 0.008, angle: 0.05}
