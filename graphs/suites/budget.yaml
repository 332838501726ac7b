# The error budget of docs/budget.md: each flaw alone, at its limit and one step past it. So about half are meant to fail.
graph: carrot
trials: 20
seed: 0
set:
  world.friction_table: {uniform: [0.2, 0.5]}
  world.friction_finger: {uniform: [0.2, 0.5]}
conditions:
  camera_x-40mm: {camera.position_error: [-0.04, 0, 0]}
  camera_x-50mm: {camera.position_error: [-0.05, 0, 0]}
  camera_x+50mm: {camera.position_error: [0.05, 0, 0]}
  camera_x+60mm: {camera.position_error: [0.06, 0, 0]}
  camera_y-35mm: {camera.position_error: [0, -0.035, 0]}
  camera_y-45mm: {camera.position_error: [0, -0.045, 0]}
  camera_y+35mm: {camera.position_error: [0, 0.035, 0]}
  camera_y+45mm: {camera.position_error: [0, 0.045, 0]}
  camera_z-60mm: {camera.position_error: [0, 0, -0.06]}
  camera_z-70mm: {camera.position_error: [0, 0, -0.07]}
  camera_z+70mm: {camera.position_error: [0, 0, 0.07]}
  camera_z+80mm: {camera.position_error: [0, 0, 0.08]}
  camera_tilt-4deg: {camera.angle_error_degrees: [-4, 0, 0]}
  camera_tilt-5deg: {camera.angle_error_degrees: [-5, 0, 0]}
  camera_tilt+4deg: {camera.angle_error_degrees: [4, 0, 0]}
  camera_tilt+5deg: {camera.angle_error_degrees: [5, 0, 0]}
  camera_pan-5deg: {camera.angle_error_degrees: [0, -5, 0]}
  camera_pan-6deg: {camera.angle_error_degrees: [0, -6, 0]}
  camera_pan+6deg: {camera.angle_error_degrees: [0, 6, 0]}
  camera_pan+7deg: {camera.angle_error_degrees: [0, 7, 0]}
  camera_roll-14deg: {camera.angle_error_degrees: [0, 0, -14]}
  camera_roll-16deg: {camera.angle_error_degrees: [0, 0, -16]}
  camera_roll+14deg: {camera.angle_error_degrees: [0, 0, 14]}
  camera_roll+16deg: {camera.angle_error_degrees: [0, 0, 16]}
  focal-12pc: {camera.focal_error: -0.12}
  focal-14pc: {camera.focal_error: -0.14}
  focal+14pc: {camera.focal_error: 0.14}
  focal+16pc: {camera.focal_error: 0.16}
  distortion-1: {camera.distortion: -1}
  distortion+1: {camera.distortion: 1}
  blur+1.5px: {camera.blur: 1.5}
  blur+2px: {camera.blur: 2}
  uneven_light+70pc: {camera.uneven_light: 0.7}
  uneven_light+80pc: {camera.uneven_light: 0.8}
  latency+200ms: {camera.latency: 0.2}
  latency+225ms: {camera.latency: 0.225}
  jitter+300ms: {camera.jitter: 0.3}
  jitter+400ms: {camera.jitter: 0.4}
  stamp-75ms: {camera.stamp_error: -0.075}
  stamp-100ms: {camera.stamp_error: -0.1}
  stamp+75ms: {camera.stamp_error: 0.075}
  stamp+100ms: {camera.stamp_error: 0.1}
  tag_x-10mm: {camera.tag_error: [-0.01, 0]}
  tag_x-12mm: {camera.tag_error: [-0.012, 0]}
  tag_x+10mm: {camera.tag_error: [0.01, 0]}
  tag_x+12mm: {camera.tag_error: [0.012, 0]}
  tag_y-12mm: {camera.tag_error: [0, -0.012]}
  tag_y-15mm: {camera.tag_error: [0, -0.015]}
  tag_y+15mm: {camera.tag_error: [0, 0.015]}
  tag_y+18mm: {camera.tag_error: [0, 0.018]}
  tag_angle-14deg: {camera.tag_error_degrees: -14}
  tag_angle-16deg: {camera.tag_error_degrees: -16}
  tag_angle+14deg: {camera.tag_error_degrees: 14}
  tag_angle+16deg: {camera.tag_error_degrees: 16}
  arm_x-50mm: {world.arm_error: [-0.05, 0, 0]}
  arm_x-60mm: {world.arm_error: [-0.06, 0, 0]}
  arm_x+40mm: {world.arm_error: [0.04, 0, 0]}
  arm_x+50mm: {world.arm_error: [0.05, 0, 0]}
  arm_y-7mm: {world.arm_error: [0, -0.007, 0]}
  arm_y-8mm: {world.arm_error: [0, -0.008, 0]}
  arm_y+7mm: {world.arm_error: [0, 0.007, 0]}
  arm_y+8mm: {world.arm_error: [0, 0.008, 0]}
  arm_z-30mm: {world.arm_error: [0, 0, -0.03]}
  arm_z+30mm: {world.arm_error: [0, 0, 0.03]}
  depth-20pc: {world.depth_error: -0.2}
  depth-25pc: {world.depth_error: -0.25}
  depth+10pc: {world.depth_error: 0.1}
  depth+15pc: {world.depth_error: 0.15}
