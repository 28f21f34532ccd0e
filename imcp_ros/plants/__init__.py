"""Simulated plants, their faults, and samplers of invariant measures."""

from imcp_ros.plants.measures.affine import gaussian_law
from imcp_ros.plants.measures.chain import chain_law
from imcp_ros.plants.measures.occupation import long_run_law
from imcp_ros.plants.measures.paths import independent_paths
from imcp_ros.plants.measures.ulam import ulam_law

__all__ = ["chain_law", "gaussian_law", "independent_paths", "long_run_law", "ulam_law"]
