# Flip a convex cross-section that has a flat face on top, in simulation.
extends: carrot
args:
  shape: shapes/lopsided.csv  # CSV, SVG, STL or OBJ
  unit:                       # of the file's numbers, where it does not say
  axis:                       # along which a mesh is seen, where that is unclear
  size:                       # metres along its longer side, to scale it
  tag_at: [0, -0.012, 0.055]  # from the middle of the flat face, on the object's near end
  tag_size: 0.02              # it fits on a section that is 25 mm deep
actors:
  world:
    use: funnelflow.actors.sim.shape:ShapeWorld
    params:
      shape: {file: "${shape}", unit: "${unit?}", axis: "${axis?}", size: "${size?}"}
      tag_at: ${tag_at}
  camera:
    params: {position: [-0.03, 0.13, 0.385], tag_size: "${tag_size}"}
  builder:
    params:
      task: flip-shape
      shape: {file: "${shape}", unit: "${unit?}", axis: "${axis?}", size: "${size?}"}
  tags:
    params: {tag_at: "${tag_at}", tag_size: "${tag_size}"}
  finisher:
    inputs: {plan: builder/plan}
  referee:
    inputs: {scene: world/scene}
