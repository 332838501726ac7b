"""Writing, reading and replaying recordings. docs/recordings.md gives the format."""
