# The suite `scenes` with all of a lab's flaws, and a hand of 9 cm that may hide the tag.
extends: [scenes, flaws]
set:
  camera.hand: 0.09
  estimator.accuracy: {}
