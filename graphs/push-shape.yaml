# Push any outline from a start to a goal, in simulation.
args:
  shape: shapes/t.csv  # CSV, SVG, STL or OBJ
  unit:                # of the file's numbers, where it does not say
  axis:                # along which a mesh is seen, where that is unclear
  size:                # metres along its longer side, to scale it
  start: [-0.15, -0.05, 0]  # x, y and θ of the file's own frame
  goal: [0.15, 0.05, 1.57]
  table: {low: [-0.5, -0.4], high: [0.5, 0.4]}
  tag_size: 0.045
actors:
  world:
    use: funnelflow.actors.sim.push_shape:PushShapeWorld
    params:
      shape: {file: "${shape}", unit: "${unit?}", axis: "${axis?}", size: "${size?}"}
      start_at: ${start}
      table: ${table}
      friction_table: 0.4
      friction_finger: 0.3
    inputs:
      target: robot/target

  camera:
    use: funnelflow.actors.sim.camera:Camera
    params: {rate: 25, position: [0, 0, 1], looks_at: [0, 0, 0], tag_size: "${tag_size}"}
    inputs:
      scene: world/scene
      truth: world/truth

  builder:
    use: funnelflow.actors.pushing.builder:PushBuilder
    params:
      shape: {file: "${shape}", unit: "${unit?}", axis: "${axis?}", size: "${size?}"}
      table: ${table}

  tags:
    use: funnelflow.actors.tags:Tags
    params: {tag_at: [0, 0, 0.02], tag_size: "${tag_size}"}  # from the outline's centroid
    inputs:
      info: camera/info
      frame: {from: camera/frame, queue: latest}

  tracker:
    use: funnelflow.actors.pushing.tracker:PushTracker
    params: {goal: "${goal}", tag_size: "${tag_size}"}
    inputs:
      plan: builder/plan
      info: camera/info
      pose: tags/pose
      grip: {from: robot/grip, queue: latest}
    hang_after: 300  # It plans for itself.

  robot:
    use: funnelflow.actors.robot:Robot
    params: {speeds: [0.6, 0.6], lowest: [-2, -2], highest: [2, 2], stale_after: 0.2}
    inputs:
      reading: world/reading
      command: {from: tracker/command, queue: latest}

  referee:
    use: funnelflow.actors.sim.push_shape:PushShapeReferee
    params: {goal: "${goal}", table: "${table}"}
    inputs:
      scene: world/scene
      truth: world/truth
      disturbed: world/disturbed
      ending: tracker/ending

  logger:
    use: funnelflow.runtime:Recorder
