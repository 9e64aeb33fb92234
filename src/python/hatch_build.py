"""Puts a self-contained build of the tool into the wheel. MULTIBAT_PLATFORM chooses another platform than this one."""

import os
import platform
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

# The oldest systems that .NET 10 runs on, by its names for them.
WHEEL_TAGS = {
    "linux-x64": "manylinux_2_27_x86_64",
    "linux-arm64": "manylinux_2_27_aarch64",
    "win-x64": "win_amd64",
    "win-arm64": "win_arm64",
    "osx-x64": "macosx_12_0_x86_64",
    "osx-arm64": "macosx_12_0_arm64",
}


def this_platform() -> str:
    system = {"Windows": "win", "Darwin": "osx"}.get(platform.system(), "linux")
    return f"{system}-{'arm64' if platform.machine().lower() in ('arm64', 'aarch64') else 'x64'}"


class BundleHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        target = os.environ.get("MULTIBAT_PLATFORM") or this_platform()
        if target not in WHEEL_TAGS:
            raise SystemExit(f"MULTIBAT_PLATFORM is {target}, but must be one of {', '.join(WHEEL_TAGS)}.")
        self.folder = tempfile.TemporaryDirectory()
        project = Path(self.root).parent / "Multibat.Cli"
        try:
            subprocess.run(
                ["dotnet", "publish", str(project), "-r", target, "-p:Bundle=true", "-o", self.folder.name], check=True
            )
        except FileNotFoundError:
            raise SystemExit("Building the wheel needs the .NET 10 SDK. Install it, or use a built wheel.") from None
        build_data["force_include"][self.folder.name] = "multibat/tool"
        build_data.update(pure_python=False, tag=f"py3-none-{WHEEL_TAGS[target]}")

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self.folder.cleanup()
