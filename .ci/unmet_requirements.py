"""Prints what pip's report lacks for a platform, given as "SYS_PLATFORM SYSTEM MACHINE"."""

import json
import sys
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

report = json.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))
names = ("sys_platform", "platform_system", "platform_machine")
platform = dict(zip(names, sys.argv[2].split(), strict=True)) | {"extra": ""}
packages = [item["metadata"] for item in report["install"]]
found = {canonicalize_name(package["name"]) for package in packages}
for package in packages:
    for needed in map(Requirement, package.get("requires_dist", [])):
        applies = needed.marker is None or needed.marker.evaluate(platform)
        if applies and canonicalize_name(needed.name) not in found:
            print(f"{needed.name}{needed.specifier}")
