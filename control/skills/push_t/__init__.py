"""Push-T as a scene, and how its pusher is made to follow the scene's policy. Points are complex numbers."""
