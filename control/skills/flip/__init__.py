"""What only the flip needs: feeling for the object, calibrating by touch, and the second quarter turn."""
