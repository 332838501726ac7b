# Push-T, in the unmodified gym-pusht environment. --seed is the seed of its reset. See docs/gym.md for the install.
args:
  python:  # an interpreter that has gym-pusht, if Funnelflow's own does not
actors:
  world:
    use: funnelflow.actors.gym.push_t:PushTWorld
    python: ${python?}
    inputs:
      action: tracker/action

  tracker:
    use: funnelflow.actors.gym.push_t_tracker:PushTTracker
    inputs:
      observation: world/observation
    hang_after: 300  # It plans for itself.

  logger:
    use: funnelflow.runtime:Recorder
