"""How users name a scene: by its file, or by the bare name of a shipped one."""

from pathlib import Path

SHIPPED = Path(__file__).parents[2] / "graphs" / "scenes"


def shipped_scenes() -> dict[str, Path]:
    """Return the file of each shipped scene, by its name."""
    return {path.stem: path for path in sorted(SHIPPED.glob("*.yaml"))}


def is_scene_name(name: str) -> bool:
    """Say whether what stands in the place of a task's name means a scene."""
    return name.lower().endswith((".yaml", ".yml")) or name in shipped_scenes()
