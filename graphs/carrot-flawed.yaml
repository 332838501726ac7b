# Flip the half-cylinder in a simulated lab that was measured badly. The controller is told none of this.
extends: carrot
actors:
  world:
    params:
      arm_error: [0.001, -0.002, 0.001]
      depth_error: -0.08
  camera:
    params:
      position_error: [0.003, 0.004, -0.002]
      angle_error_degrees: [-0.8, 1.0, 1.2]
      focal_error: 0.01
      distortion: -0.1
      blur: 0.7
      uneven_light: 0.3
      latency: 0.05
      jitter: 0.03
      tag_error: [0.002, -0.002]
      tag_error_degrees: -3
