extends: carrot
actors:
  world:
    use: pymunk_world.py:PymunkWorld
  referee:
    inputs: {disturbed: null}  # nobody interferes in this world
