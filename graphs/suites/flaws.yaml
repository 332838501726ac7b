# A lab's flaws, for other suites to extend. Each trial draws them all, and the controller is told none of them.
set:
  world.arm_error: [{uniform: [-0.002, 0.002]}, {uniform: [-0.002, 0.002]}, {uniform: [-0.002, 0.002]}]
  camera.position_error: [{uniform: [-0.004, 0.004]}, {uniform: [-0.004, 0.004]}, {uniform: [-0.004, 0.004]}]
  camera.angle_error_degrees: [{uniform: [-1.5, 1.5]}, {uniform: [-1.5, 1.5]}, {uniform: [-1.5, 1.5]}]
  camera.focal_error: {uniform: [-0.01, 0.01]}
  camera.tag_error: [{uniform: [-0.002, 0.002]}, {uniform: [-0.002, 0.002]}]
  camera.tag_error_degrees: {uniform: [-3, 3]}
  camera.latency: {uniform: [0.03, 0.1]}
  camera.jitter: 0.01
  camera.noise: 2.0
