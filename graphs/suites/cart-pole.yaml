# Starts from the task's whole region. About four in ten of them cannot be saved by any controller.
graph: cart-pole
trials: 100
seed: 0
conditions:
  anywhere:
    world.start_at: [{uniform: [-0.35, 0.35]}, {uniform: [-0.1, 0.1]}, {uniform: [-0.6, 0.6]}, {uniform: [-0.3, 0.3]}]
