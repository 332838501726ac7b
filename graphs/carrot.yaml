# Flip the half-cylinder in simulation.
args:
  radius:  # of the object, and of the plan. With none, both are 0.036 m.
  tuning:  # of the flip: any fields of FlipTuning. See docs/calibration.md.
actors:
  world:
    use: funnelflow.actors.sim.carrot:CarrotWorld
    params:
      radius: ${radius?}
    inputs:
      target: robot/target

  camera:
    use: funnelflow.actors.sim.camera:Camera
    inputs:
      scene: world/scene
      truth: world/truth

  builder:
    use: funnelflow.actors.builder:Builder
    params:
      params:
        radius: ${radius?}

  tags:
    use: funnelflow.actors.tags:Tags
    inputs:
      info: camera/info
      frame: {from: camera/frame, queue: latest}

  estimator:
    use: funnelflow.actors.estimator:Estimator
    params:
      tuning: ${tuning?}
    inputs:
      plan: builder/plan
      pose: tags/pose
      grip: robot/grip

  modes:
    use: funnelflow.actors.modes:Modes
    inputs:
      plan: builder/plan
      estimate: estimator/estimate

  tracker:
    use: funnelflow.actors.tracker:Tracker
    params:
      tuning: ${tuning?}
    inputs:
      plan: builder/plan
      situation: {from: modes/situation, queue: latest}
      retry: finisher/retry

  finisher:
    use: funnelflow.actors.finisher:Finisher
    params:
      tuning: ${tuning?}
    inputs:
      estimate: estimator/estimate
      tracking: tracker/command

  robot:
    use: funnelflow.actors.robot:Robot
    inputs:
      reading: world/reading
      command: {from: finisher/command, queue: latest}

  referee:
    use: funnelflow.actors.sim.referee:Referee
    inputs:
      truth: world/truth
      disturbed: world/disturbed
      ending: tracker/ending

  logger:
    use: funnelflow.runtime:Recorder
