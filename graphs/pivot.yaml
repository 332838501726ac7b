# Pivot a box a quarter turn about its edge, in simulation.
extends: carrot
actors:
  world:
    use: funnelflow.actors.sim.boxes:PivotWorld
    params: {friction_table: 0.8, friction_finger: 1.2}
  camera:
    params: {position: [0.02, 0.17, 0.54], looks_at: [0.02, 0.04, 0.04]}
  builder:
    params: {task: pivot}
  tags:
    params: {tag_at: [0, 0, 0.04]}
  estimator:
    params: {as_scene: true, speed: [0.05, 0.05, 1.0]}
  tracker:
    params: {as_scene: true, lead: 3, squeeze: 0}  # The last two are for the paper's baselines.
    inputs: {retry: null}
    hang_after: 300  # It plans for itself.
  finisher: null
  robot:
    params: {speeds: [0.25, 0.25], lowest: [-0.3, 0.005], highest: [0.3, 0.3]}
    inputs:
      command: {from: tracker/command, queue: latest}
  referee:
    params: {goal_degrees: 90, needs_grasp: false}
