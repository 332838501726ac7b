"""OpenCV, with advice for the machine on which it does not import."""

from typing import Any

try:
    import cv2 as _cv2
except ModuleNotFoundError:  # it is not installed, which its importer explains
    raise
except ImportError as error:
    raise ImportError(
        f"OpenCV does not import ({error}). On Debian or Ubuntu: sudo apt install libgl1 libglib2.0-0"
    ) from None

cv2: Any = _cv2  # its stubs reject many valid calls
cv2.setNumThreads(1)
