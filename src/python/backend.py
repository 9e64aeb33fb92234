"""Builds the wheel with hatchling.

Debian's hatchling names a dependency that Debian lacks and wheels do not need. If pyproject.toml required hatchling,
`python3 -m build --no-isolation` would therefore refuse to start there.
"""

from importlib.util import find_spec
from typing import Any, Optional


def get_requires_for_build_wheel(config_settings: Optional[dict[str, Any]] = None) -> list[str]:
    return [] if find_spec("hatchling") else ["hatchling"]


def build_wheel(
    wheel_directory: str, config_settings: Optional[dict[str, Any]] = None, metadata_directory: Optional[str] = None
) -> str:
    import hatchling.build

    return hatchling.build.build_wheel(wheel_directory, config_settings, metadata_directory)
