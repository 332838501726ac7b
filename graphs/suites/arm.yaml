# Three scenes on the stand-in of your arm, with the flaws of the suite `lab`. Give the arm as for scene-arm:
#   funnelflow trials arm --set model=ur5e.xml --set flange=attachment_site --set tool_length=0.15 --set 'origin=[0, 0.55, 0]'
extends: flaws
graph: scene-arm
trials: 20
seed: 0
set:
  world.lag: {uniform: [0.02, 0.04]}
conditions:
  around: {scene: ../scenes/around.yaml}
  hammer: {scene: ../scenes/hammer.yaml}
  small: {scene: ../scenes/small.yaml}  # for a desktop arm
