"""The demo's parts on a turntable, for rehearsing a series of views."""

from scanner.simulation.scene import Scene
from scanner.simulation.scenes import demo_scene, placed

_AXIS_DEPTH_MM = 615.0


def turntable_scene(angle_deg: float) -> Scene:
    """Without the wall, turned about an upright axis."""
    _wall, *parts = demo_scene().bodies
    turn = placed(0, 0, _AXIS_DEPTH_MM, (0, angle_deg, 0)) @ placed(0, 0, -_AXIS_DEPTH_MM)
    return Scene(tuple(parts)).moved(turn)
