# carrot-iiwa against a stand-in for the drivers. Its LCM messages never leave the process.
extends: carrot-iiwa
actors:
  world:
    use: funnelflow.actors.lab.standin:StandIn
    process: lcm
    params:
      url: memq://
      cell: &cell {model: iiwa14, origin: [0.6, 0, 0], flange_length: 0.045, tool_length: 0.2, width_offset: 0.007}

  robot:
    process: lcm
    params: {url: memq://, cell: *cell, arm_at_start: true}

  camera:
    use: funnelflow.actors.sim.camera:Camera
    inputs:
      scene: world/scene
      truth: world/truth

  # Here there is a truth to judge by, so the referee ends the run.
  attendant:
    inputs: {finisher: null, tracker: null}

  referee:
    use: funnelflow.actors.sim.referee:Referee
    inputs:
      truth: world/truth
      disturbed: world/disturbed
      ending: tracker/ending
