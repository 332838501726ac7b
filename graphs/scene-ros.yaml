# Run a `top` scene on a real arm and camera, through ROS 2. docs/lab.md is the guide. No real arm has been tried.
extends: scene-arm
args:
  python:       # the interpreter that has rclpy
  controller_joints:  # the forward position controller's parameter `joints`, in its order
  camera_pose:  # the file from `funnelflow calibrate`
  tag_size:     # the side of the tag's black square
  tag_at:       # the tag's x and y on the object, and its height above the table
  joint_states: /joint_states
  commands: /forward_position_controller/commands
  image: /camera/image_raw
  camera_info: /camera/camera_info
actors:
  world:
  referee:

  ros:
    use: funnelflow.runtime:Ros
    python: ${python?}
    params:
      subscribe:
        joint_states: {topic: "${joint_states}", type: sensor_msgs/msg/JointState}
      publish:
        commands: {topic: "${commands}", type: std_msgs/msg/Float64MultiArray, depth: 1}
    inputs:
      commands: {from: driver/commands, queue: latest}

  driver:
    use: funnelflow.actors.ros.driver:ForwardPosition
    params:
      controller_joints: ${controller_joints?}
    inputs:
      joint_states: ros/joint_states
      target: {from: robot/target, queue: latest}

  robot:
    params: {arm_at_start: false}
    inputs:
      joints: driver/joints

  # This is a node of its own, so that an image never holds up the joints.
  ros_camera:
    use: funnelflow.runtime:Ros
    python: ${python?}
    params:
      subscribe:
        image: {topic: "${image}", type: sensor_msgs/msg/Image, depth: 2}
        camera_info: {topic: "${camera_info}", type: sensor_msgs/msg/CameraInfo}

  camera:
    use: funnelflow.actors.ros.camera:Camera
    params:
      pose: ${camera_pose}
    inputs:
      scene: null
      truth: null
      image: {from: ros_camera/image, queue: latest}
      camera_info: ros_camera/camera_info

  tags:
    params:
      tag_size: ${tag_size}
      tag_at: ${tag_at}

  # With no truth to judge by, the run ends on the controller's word.
  attendant:
    inputs:
      tracker: tracker/ending
