"""A scene, its geometry, and the one contact step. Gaps, modes and predictions all come from that step."""
