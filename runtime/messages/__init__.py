"""One description of a type, and what derives from it: codec, checks, schema, state, parameters and comparing."""
