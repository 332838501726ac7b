"""Finding an environment by its id, with no traceback for what is missing. Each function raises ValueError."""

import importlib
from typing import Any

from funnelflow.documents import unknown


def import_gymnasium() -> Any:
    try:
        return importlib.import_module("gymnasium")
    except ImportError:
        raise ValueError("Gymnasium is not installed. Install it with: pip install gymnasium") from None


def check_id(id: str) -> None:
    """Imports the package that registers it, and the environment's own code."""
    gymnasium = import_gymnasium()
    module, _, name = id.rpartition(":")
    try:
        namespace, stem, version = gymnasium.envs.registration.parse_env_id(name)
        if module:
            importlib.import_module(module)
        elif namespace and not _in_namespace(namespace):
            importlib.import_module(namespace.replace("-", "_"))  # by custom, a namespace is named after its package
        known = _in_namespace(namespace)
        found = [spec for spec in known if spec.name == stem and version in (None, spec.version)]
        if not found:
            hint = "If a package registers it, write PACKAGE:ID"
            raise ValueError(f"{unknown('environment', name, [spec.id for spec in known])}. {hint}.")
        if isinstance(found[-1].entry_point, str):
            gymnasium.envs.registration.load_env_creator(found[-1].entry_point)
    except ImportError as error:
        fix = "Install the package, or write PACKAGE:ID with the one that registers it."
        raise ValueError(f"cannot import what {id} needs: {error}. {fix}") from None
    except gymnasium.error.Error as error:
        raise ValueError(f"cannot use {id}: {error}") from None


def _in_namespace(namespace: str | None) -> list[Any]:
    return [spec for spec in import_gymnasium().registry.values() if spec.namespace == namespace]
