"""Every trick that needs the kernel or a library's private parts. Each is tried first, and has a slower public way.

With FUNNELFLOW_NO_TRICKS=1 in the environment, all of them take the public way.
"""

import os


def may_use_tricks() -> bool:
    return not os.environ.get("FUNNELFLOW_NO_TRICKS")
