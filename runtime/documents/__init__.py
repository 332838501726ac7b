"""Reading what users type: text in any Unicode encoding, and YAML that remembers its lines."""

from .files import parse_yaml, read_bytes, read_text, read_yaml, user_path
from .node import Node

__all__ = ["Node", "parse_yaml", "read_bytes", "read_text", "read_yaml", "user_path"]
