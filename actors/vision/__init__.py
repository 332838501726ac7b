"""Cameras and tags: calibration files, detection, pose, and drawing the simulated scene."""
