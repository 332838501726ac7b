# Push a box across the table to a goal pose, in simulation.
extends: pivot
actors:
  world:
    use: funnelflow.actors.sim.boxes:PushWorld
    params: {friction_table: 0.4, friction_finger: 0.3}
  camera:
    params: {position: [0.16, 0.06, 0.55], looks_at: [0.16, 0.06, 0]}
  builder:
    params: {task: push}
  estimator:
    params: {speed: [0.05, 0.05, 0.5]}
  tracker:
    params: {lead: 0, squeeze: 0.0005}
  robot:
    params: {lowest: [-0.3, -0.3], highest: [0.5, 0.3]}
  referee:
    params: {goal_degrees: 30, within_degrees: 5, goal_position: [0.33, 0.12], within_metres: 0.01}
