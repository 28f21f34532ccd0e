"""The package's metadata, for pip and for colcon alike."""

from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

NAME = "imcp_ros"
MANIFEST = ElementTree.parse(Path(__file__).with_name("package.xml"))


def files(folder: str, pattern: str) -> list[str]:
    """Relative paths, which is what setuptools and colcon both ask for."""
    return sorted(str(path) for path in Path(folder).glob(pattern))


setup(
    name=NAME,
    version=MANIFEST.findtext("version"),
    description=MANIFEST.findtext("description"),
    maintainer="The imcp_ros project",
    maintainer_email="imcp_ros@example.org",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={"": ["py.typed", "*.css", "*.html", "*.js"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/environment", ["resource/path.dsv"]),
        (f"share/{NAME}/launch", files("launch", "*.launch.py")),
        (f"share/{NAME}/config", files("config", "*.*")),
        (f"share/{NAME}/examples/closed_loop", files("examples/closed_loop", "*.py")),
    ],
    # The lower bounds are the versions of Ubuntu 22.04, which ROS 2 Humble runs on.
    install_requires=[
        "backports.zstd; python_version < '3.14'",
        "lz4",
        "matplotlib>=3.5",
        "numpy>=1.21",
        "pyyaml>=5.4",
        "rosbags>=0.11.9",
        "scipy>=1.8",
        "tqdm>=4.57",
    ],
    extras_require={
        "bench": ["crepes", "mapie", "mujoco", "river"],
        "dask": ["dask[distributed]"],
        "onnx": ["onnx", "onnxruntime"],
        "parquet": ["pyarrow"],
        "physics": ["mujoco"],
        "test": ["hypothesis", "pip>=22.3", "pytest>=7", "pytest-xdist>=3.2", "setuptools>=70.1"],
        "ulog": ["pyulog"],
        "xlsx": ["openpyxl"],
    },
    entry_points={
        "console_scripts": [
            "imcp = imcp_ros.cli.main:main",
            "imcp_gate = imcp_ros.ros.main:gate",
            "imcp_monitor = imcp_ros.ros.main:monitor",
            "imcp_simulator = imcp_ros.ros.main:simulator",
        ],
    },
)
