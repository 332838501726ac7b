# The environment's own random resets, success test and step limit. Each trial's seed is that of its reset.
graph: push-t
trials: 500
seed: 0
conditions:
  reset: {}
