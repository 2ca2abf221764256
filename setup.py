"""The pip installation: the command and the Python API, with no ROS and no compiler."""

from setuptools import find_packages, setup

DATA = {
    "bss_tracking_ros.config.arrays": "config/arrays",
    "bss_tracking_ros.config.methods": "config/methods",
    "bss_tracking_ros.config.msg": "msg",  # to read and write bags
}

setup(
    packages=find_packages(include=["bss_tracking_ros*"]) + list(DATA),
    package_dir=DATA,
    package_data={"": ["*.yaml", "*.msg", "*.html", "*.css", "*.js", "*.json", "py.typed"]},
)
