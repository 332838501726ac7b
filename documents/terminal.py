"""Users' text on a terminal. It may neither steer the terminal, nor pass for a line of ours."""

import re

# C0 and C1 controls, line separators, the marks that reorder text, and the surrogates that stand for stray bytes.
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def one_line(text: str) -> str:
    """With each control character written as Python would escape it."""
    return _CONTROLS.sub(lambda found: repr(found[0])[1:-1], text)


def printable(text: str) -> str:
    """As `one_line`, but line breaks and tabs keep their effect."""
    return "\n".join(one_line(line.expandtabs()) for line in text.split("\n"))


def indented(text: str) -> str:
    """For text that may rightly have several lines, such as a traceback. Those after the first are set in."""
    return printable(text).replace("\n", "\n    ")
