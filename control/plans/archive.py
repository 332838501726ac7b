"""Reading the .npz archive in which any kind of plan is stored. Everything here raises BadPlan."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..errors import BadPlan

MOST_BYTES = 1024**3

Arrays = dict[str, np.ndarray]


@contextmanager
def reading_a_plan() -> Iterator[None]:
    """Turn whatever a damaged archive raises into BadPlan. zipfile and NumPy raise a dozen kinds between them."""
    try:
        yield
    except BadPlan:
        raise
    except Exception:
        raise BadPlan("it is not a plan, or it is damaged. Make one with `funnelflow plan`.") from None


def read_arrays(data: bytes, newest: int, unversioned: int | None = None) -> Arrays:
    """Return the archive's arrays by name. Call it within `reading_a_plan`.

    `newest` is the latest version of the format that the caller can read. `unversioned` is the version of an archive
    that states none, if there are such.
    """
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > MOST_BYTES:
        raise BadPlan(f"unpacked, it is larger than the limit of {MOST_BYTES // 1024**2} MiB")
    with np.load(io.BytesIO(data), allow_pickle=False) as file:
        version = unversioned if unversioned and "version" not in file else int(file["version"])
        if version > newest:
            raise BadPlan(f"its format is version {version}, newer than {newest}. Upgrade Funnelflow.")
        arrays = {name: np.asarray(array) for name, array in file.items()}
    for array in arrays.values():
        if array.dtype.kind == "U":  # NumPy would make a str of any numbers, and Python then fails on it
            array.astype(array.dtype.newbyteorder("<")).tobytes().decode("utf-32-le", "surrogatepass")
    return arrays | {"version": np.array(version)}
