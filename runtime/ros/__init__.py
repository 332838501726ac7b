"""ROS 2, live, through rclpy. This runs under the user's own ROS interpreter, so it needs only that and NumPy."""
