# Push a parcel through a gate, with 15 mm to spare on each side. Nobody knows just where its contents lie.
view: top
object:
  shape: {box: [0.08, 0.08]}
  mass: [0.2, 0.6]
  friction: [0.3, 0.5]
  centre_of_mass: {within: 0.012}
fixed:
  near: {shape: {box: [0.03, 0.15]}, at: [0, -0.13, 0], friction: [0.2, 0.4]}
  far: {shape: {box: [0.03, 0.15]}, at: [0, 0.13, 0], friction: [0.2, 0.4]}
fingers:
  tip: {radius: 0.008, at: [-0.26, 0.06], friction: [0.3, 0.6]}
servo: {stiffness: 800, lag: 0.035, delay: 0.005, speed: 0.2}
error: {position: 0.0005, angle: 0.01}
start: [-0.17, -0.03, 0.2]
goal: {x: 0.15, y: 0, theta: 0}
tolerance: {position: 0.008, angle: 0.05}
