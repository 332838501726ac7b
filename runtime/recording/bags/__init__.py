"""ROS 1 and ROS 2 bags, read with no ROS installed. docs/bags.md gives the rules."""
