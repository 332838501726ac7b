# Three scenes on the stand-in of your arm, with the flaws of the suite `lab`. Give the arm as for scene-arm:
#   funnelflow trials arm --set model=ur5e.xml --set flange=attachment_site --set tool_length=0.15 --set 'origin=[0, 0.55, 0]'
graph: scene-arm
trials: 20
seed: 0
set:
  world.lag: {uniform: [0.02, 0.04]}
  world.arm_error: [{uniform: [-0.002, 0.002]}, {uniform: [-0.002, 0.002]}, {uniform: [-0.002, 0.002]}]
  camera.position_error: [{uniform: [-0.004, 0.004]}, {uniform: [-0.004, 0.004]}, {uniform: [-0.004, 0.004]}]
  camera.angle_error_degrees: [{uniform: [-1.5, 1.5]}, {uniform: [-1.5, 1.5]}, {uniform: [-1.5, 1.5]}]
  camera.focal_error: {uniform: [-0.01, 0.01]}
  camera.tag_error: [{uniform: [-0.002, 0.002]}, {uniform: [-0.002, 0.002]}]
  camera.tag_error_degrees: {uniform: [-3, 3]}
  camera.latency: {uniform: [0.03, 0.1]}
  camera.jitter: 0.01
  camera.noise: 2.0
conditions:
  around: {scene: ../scenes/around.yaml}
  hammer: {scene: ../scenes/hammer.yaml}
  small: {scene: ../scenes/small.yaml}  # for a desktop arm
