"""An arm and a camera behind ROS 2. These actors need no ROS: they talk to `Ros`, or to a Player of a bag."""
