"""Reading what users type: text in any Unicode encoding, and YAML that remembers its lines.

Graph files and scene files are both read with this, so it lies below the runtime and the controller.
"""

from .files import parse_yaml, read_bytes, read_text, read_yaml, user_path
from .node import Node
from .problems import Where, shown, unknown

__all__ = ["Node", "Where", "parse_yaml", "read_bytes", "read_text", "read_yaml", "shown", "unknown", "user_path"]
