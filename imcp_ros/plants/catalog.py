"""The simulated plants by name."""

from imcp_ros.errors import ImcpError
from imcp_ros.plants.diff_drive import DiffDrive
from imcp_ros.plants.plant import Plant
from imcp_ros.plants.rotational import Rotational

PLANTS: dict[str, Plant] = {Rotational.name: Rotational(), DiffDrive.name: DiffDrive()}


def plant_named(name: str) -> Plant:
    """The plant with its nominal parameters."""
    if name not in PLANTS:
        raise ImcpError(f"There is no plant '{name}'. Choose one of: {', '.join(PLANTS)}.")
    return PLANTS[name]
