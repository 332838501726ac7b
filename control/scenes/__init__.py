"""One controller for any planar scene. docs/method.md follows it from the scene to a command."""
