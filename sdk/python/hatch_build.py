"""Puts the `simplane` program in the wheel if SIMPLANE_BINARY names one. Otherwise the wheel is pure Python."""

import os
import sysconfig
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class BundleProgram(BuildHookInterface[Any]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if self.target_name == "wheel" and (program := os.environ.get("SIMPLANE_BINARY")):
            build_data["shared_scripts"] = {os.path.abspath(program): "simplane"}
            build_data["pure_python"] = False
            build_data["tag"] = "py3-none-" + sysconfig.get_platform().replace("-", "_")
