"""Small virtual stations."""

from dataclasses import replace

from scanner.acquisition.setup import Setup
from scanner.acquisition.station import open_station


def virtual_station(dmd="DLP6500", size=(160, 128), scene=None, optics=None, **sections):
    station = open_station(Setup(projector={"dmd": dmd}, camera={"size": size}).changed(**sections))
    station.virtual_rig.optics = replace(station.virtual_rig.optics, **(optics or {}))
    if scene:
        station.virtual_rig.scene = scene
    return station
