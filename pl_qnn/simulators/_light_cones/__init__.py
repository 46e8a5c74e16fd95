"""Wide circuits, simulated one observable's light cone at a time."""

from pl_qnn.simulators._light_cones._light_cones import LightCones

__all__: list[str] = []
