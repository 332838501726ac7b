# Run a `top` scene on a MuJoCo stand-in of your own arm. docs/lab.md is the guide.
extends: scene
args:
  scene: scenes/around.yaml
  model:        # the arm's MJCF or URDF
  flange:       # a site or a link. The finger is a rod along its z axis, and points down.
  tool_length:  # from there to the fingertip
  origin:       # the scene's origin, on the table, in the frame of the arm's base. Their axes are parallel.
  posture:      # optional: joints near those that the arm should work with
  lift:         # optional: how far above its start the finger comes down from
  area:         # optional: [[lowest x, y], [highest x, y]] of the table, within which all must stay
actors:
  world:
    use: funnelflow.actors.lab.arm_world:ArmWorld
    params: &mounted
      scene_file: {file: "${scene}"}
      model: ${model}
      flange: ${flange}
      tool_length: ${tool_length}
      origin: ${origin}
      posture: ${posture?}
      lift: ${lift?}
      area: ${area?}

  builder:
    use: funnelflow.actors.lab.fence:FencedBuilder
    params:
      scene_file: {file: "${scene}"}
      area: ${area?}

  camera:
    use: funnelflow.actors.lab.arm_world:ArmCamera
    params:
      scene_file: {file: "${scene}"}
      tag_size: ${tag_size?}
      origin: ${origin}

  robot:
    use: funnelflow.actors.lab.arm:Arm
    params:
      <<: *mounted
      arm_at_start: true  # which only a simulated arm obeys
    inputs:
      reading: null
      joints: world/joints
      plan: builder/plan

  estimator:
    params: {accuracy: {}}

  attendant:
    use: funnelflow.actors.lab.attendant:Attendant
    inputs:
      robot: robot/state

  tracker:
    inputs:
      retry: attendant/retry

  # Nobody is there to arm it again, so a stop ends the run.
  referee:
    params: {timeout: 180}
    inputs:
      ending: [tracker/ending, attendant/stopped]
