"""What the live view and the reports share: the plot, the scene, images, and the words for how a run ended."""
