"""The list of packages, which pyproject.toml cannot give: it has no way to both find packages and add one."""

from setuptools import find_packages, setup

PACKAGES = ["gnss_models*", "messages*", "receiver*", "ground_station*", "airborne*", "sim_hw*", "dfgbas*"]

# The examples stand at the top of the repository, and are installed as dfgbas/examples for `dfgbas init`.
setup(
    packages=[*find_packages(include=PACKAGES), "dfgbas.examples", "dfgbas.examples.faults", "dfgbas.examples.systemd"],
    package_dir={"dfgbas.examples": "examples"},
)
