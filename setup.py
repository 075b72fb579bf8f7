"""Packaging for open_spiel_localomd."""

import re
from pathlib import Path

from setuptools import find_packages, setup

_INIT = Path(__file__).with_name("open_spiel_localomd") / "__init__.py"

setup(
    name="open_spiel_localomd",
    version=re.findall(r'__version__ = "(.*)"', _INIT.read_text("utf-8"))[0],
    description="LocalOMD, a fast sampling solver for OpenSpiel games",
    long_description=Path(__file__).with_name("README.md").read_text("utf-8"),
    long_description_content_type="text/markdown",
    python_requires=">=3.11",
    packages=find_packages(include=["open_spiel_localomd*"]),
    package_data={
        "open_spiel_localomd": [
            "py.typed",
            "_game/drivers/bridge.cc",
            "_reading/page/*",
        ]
    },
    install_requires=[
        "absl-py>=2.0",
        "beautifulsoup4>=4.13",
        "boltons>=25.0",
        "cloudpickle>=3.0",
        "filelock>=3.13",
        "jinja2>=3.1",
        "llvmlite>=0.44,<0.51",
        "loky>=3.4",
        "matplotlib>=3.8",
        "numba>=0.61,<0.69",  # Its private interface is used: see BUILD.md.
        "numpy>=1.26.4",
        # Before that, `ndarray.resize` can overlook a reference under this Python.
        "numpy>=2.4; python_version >= '3.14'",
        "open_spiel>=2.0.2",
        "platformdirs>=4.0",
        "psutil>=5.9",
        "pylatexenc>=2.10",
        "scipy>=1.11.1",
        "tqdm>=4.66",
    ],
    extras_require={
        "dask": ["distributed>=2024.1"],
        "deep": ["torch>=2.6"],
        "test": [
            "distributed>=2024.1",
            "dm-tree>=0.1.8",
            "hypothesis",
            "ipykernel",
            "nbclient",
            "pytest",
            "pytest-xdist>=3.2",
            "selenium>=4.20",
            "tensorboard",
            "torch>=2.6",
        ],
        "peers": ["dm-tree>=0.1.8", "torch>=2.6"],
        "dev": ["build", "mypy", "ruff", "types-tqdm"],
    },
    entry_points={
        "console_scripts": [
            "localomd=open_spiel_localomd._cli.solve:main",
            "localomd-compare=open_spiel_localomd._cli.compare:main",
        ]
    },
)
