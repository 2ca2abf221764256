"""Print docs/parameters.md from the declarations: python tools/parameter_page.py"""

from collections.abc import Mapping

from bss_tracking_ros.core.parameters import Declaration, declarations
from bss_tracking_ros.nodes.support.settings import GROUPS, SETTINGS
from bss_tracking_ros.pipeline.method import ALGORITHMS

INTRODUCTION = """\
# Parameters

<!-- Written by tools/parameter_page.py from the declarations in the code. -->

A stage's parameter has one name everywhere. A later row here overrides the method file.

| Where | Example |
| --- | --- |
| Method file | `tracking: {max_speakers: 6}` |
| Command | `--set tracking.max_speakers=6` |
| Python | `load_method(parameters={"tracking.max_speakers": 6})` |
| ROS | `-p tracking.max_speakers:=6`, or a copy of `config/nodes.yaml` |
"""


def table(title: str, prefix: str, declared: Mapping[str, Declaration]) -> str:
    rows = [f"## {title}\n", "| Name | Default | Allowed | Meaning |", "| --- | --- | --- | --- |"]
    for name, each in declared.items():
        default = f"`{each.default}`" if each.default != "" else ""
        rows.append(f"| `{prefix}{name}` | {default} | {each.allowed} | {each.description} |")
    return "\n".join(rows) + "\n"


if __name__ == "__main__":
    stages = [
        table(f"{stage.capitalize()}: `{name}`", f"{stage}.", declarations(algorithm.parameters))
        for stage, algorithms in ALGORITHMS.items()
        for name, algorithm in algorithms.items()
    ]
    groups = [
        table(group.capitalize(), f"{group}.", declarations(kind)) for group, kind in GROUPS.items()
    ]
    print(INTRODUCTION, *stages, table("Nodes", "", SETTINGS), *groups, sep="\n", end="")
