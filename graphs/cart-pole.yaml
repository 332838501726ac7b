# Balance a pole between two walls, in simulation.
actors:
  world:
    use: funnelflow.actors.sim.cart_pole:CartPoleWorld
    inputs:
      command: tracker/command

  builder:
    use: funnelflow.actors.builder:Builder
    params: {task: cart-pole}

  tracker:
    use: funnelflow.actors.loop_tracker:LoopTracker
    inputs:
      plan: builder/plan
      estimate: {from: world/estimate, queue: latest}

  logger:
    use: funnelflow.runtime:Recorder
