"""The pip installation: the command and the Python API, with no ROS and no compiler."""

from setuptools import find_packages, setup

PRESETS = [f"bss_tracking_ros.config.{kind}" for kind in ("arrays", "methods")]

setup(
    packages=find_packages(include=["bss_tracking_ros*"]) + PRESETS,
    package_dir={name: "config/" + name.rpartition(".")[2] for name in PRESETS},
    package_data={"": ["*.yaml", "*.msg", "*.html", "*.css", "*.js", "py.typed"]},
)
