# Sixteen of the shipped scenes 20 times each, with a shove in half. Each seed draws the mass, the frictions and the centre of mass.
graph: scene
trials: 10
seed: 0
conditions:
  around: {scene: ../scenes/around.yaml}
  around-shoved: {scene: ../scenes/around.yaml, world.shove: true}
  half-disc: {scene: ../scenes/half-disc.yaml}
  half-disc-shoved: {scene: ../scenes/half-disc.yaml, world.shove: true}
  overhang: {scene: ../scenes/overhang.yaml}
  overhang-shoved: {scene: ../scenes/overhang.yaml, world.shove: true}
  slot: {scene: ../scenes/slot.yaml}
  slot-shoved: {scene: ../scenes/slot.yaml, world.shove: true}
  step: {scene: ../scenes/step.yaml}
  step-shoved: {scene: ../scenes/step.yaml, world.shove: true}
  topple: {scene: ../scenes/topple.yaml}
  topple-shoved: {scene: ../scenes/topple.yaml, world.shove: true}
  wall-pivot: {scene: ../scenes/wall-pivot.yaml}
  wall-pivot-shoved: {scene: ../scenes/wall-pivot.yaml, world.shove: true}
  bracket: {scene: ../scenes/bracket.yaml}
  bracket-shoved: {scene: ../scenes/bracket.yaml, world.shove: true}
  corner: {scene: ../scenes/corner.yaml}
  corner-shoved: {scene: ../scenes/corner.yaml, world.shove: true}
  dogleg: {scene: ../scenes/dogleg.yaml}
  dogleg-shoved: {scene: ../scenes/dogleg.yaml, world.shove: true}
  gate: {scene: ../scenes/gate.yaml}
  gate-shoved: {scene: ../scenes/gate.yaml, world.shove: true}
  hammer: {scene: ../scenes/hammer.yaml}
  hammer-shoved: {scene: ../scenes/hammer.yaml, world.shove: true}
  hurdle: {scene: ../scenes/hurdle.yaml}
  hurdle-shoved: {scene: ../scenes/hurdle.yaml, world.shove: true}
  ledge: {scene: ../scenes/ledge.yaml}
  ledge-shoved: {scene: ../scenes/ledge.yaml, world.shove: true}
  puck: {scene: ../scenes/puck.yaml}
  puck-shoved: {scene: ../scenes/puck.yaml, world.shove: true}
  ramp: {scene: ../scenes/ramp.yaml}
  ramp-shoved: {scene: ../scenes/ramp.yaml, world.shove: true}
