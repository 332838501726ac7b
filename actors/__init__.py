"""The actors that join the runtime to the controller, and the camera, robot and simulation code they own."""
