# Turn a hammer and bring it across the table. Its steel head puts the centre of mass 36 mm from the centroid.
view: top
object:
  shape: ../shapes/hammer.csv
  mass: [0.3, 0.5]
  friction: [0.3, 0.5]
  centre_of_mass: [0.06, -0.007]
fingers:
  tip: {radius: 0.006, at: [-0.1, -0.15], friction: [0.3, 0.6]}
servo: {stiffness: 1500, lag: 0.025, delay: 0.005, speed: 0.2}
error: {position: 0.0005, angle: 0.01}
start: [-0.1, -0.05, 0]
goal: {x: 0.1, y: 0.06, theta: 1.2}
tolerance: {position: 0.008, angle: 0.05}
