"""A camera's features by their standard names, or by the older ones that some cameras still use."""

import math
from typing import Any

from scanner.devices.genicam.library import genapi
from scanner.errors import InputError, suggest

_OLDER_NAMES = {
    "ExposureTime": ("ExposureTimeAbs",),
    "Gain": ("GainAbs",),
    "GammaEnable": ("GammaEnabled",),
    "AcquisitionFrameRate": ("AcquisitionFrameRateAbs",),
    "AcquisitionFrameRateEnable": ("AcquisitionFrameRateEnabled",),
    "ResultingFrameRate": ("ResultingFrameRateAbs", "AcquisitionResultingFrameRate"),
    "SensorReadoutTime": ("ReadoutTimeAbs",),
    "TriggerDelay": ("TriggerDelayAbs",),
}


class Features:
    """Nodes never leave this class: one that is read after its camera has closed crashes the process."""

    def __init__(self, node_map: Any, camera_name: str) -> None:
        self._node_map = node_map
        self._camera_name = camera_name

    def _node(self, name: str) -> Any:
        for candidate in (name, *_OLDER_NAMES.get(name, ())):
            node = getattr(self._node_map, candidate, None)
            if node is not None and genapi.is_available(node):
                return node
        return None

    def writable(self, name: str) -> bool:
        node = self._node(name)
        return node is not None and bool(genapi.is_writable(node))

    def get(self, name: str) -> Any:
        """None if the camera has no such feature."""
        node = self._node(name)
        return node.value if node is not None and genapi.is_readable(node) else None

    def range(self, name: str) -> tuple[float, float] | None:
        node = self._node(name)
        return (node.min, node.max) if node is not None and genapi.is_readable(node) else None

    def step(self, name: str) -> float:
        node = self._node(name)
        return float(node.inc if isinstance(node, genapi.IInteger) or node.has_inc() else 0)

    def choices(self, name: str) -> tuple[str, ...]:
        node = self._node(name)
        return tuple(node.symbolics) if isinstance(node, genapi.IEnumeration) else ()

    def execute(self, name: str) -> None:
        self._node(name).execute()

    def prefer(self, name: str, value: Any) -> bool:
        """Set a feature if the camera has it and allows the value, and say whether it did."""
        try:
            self.set(name, value)
        except InputError:
            return False
        return True

    def set(self, name: str, value: Any) -> None:
        """Set a feature, or say what the camera would take."""
        node = self._node(name)
        if not self.writable(name):
            if self.get(name) == value:
                return
            raise InputError(f"{self._camera_name} cannot set {name}. Remove that setting from the set-up.")
        refusal = f"{self._camera_name} cannot set {name} to {value}."
        if isinstance(node, genapi.IEnumeration):
            by_lower_case = {choice.lower(): choice for choice in node.symbolics}
            if str(value).lower() not in by_lower_case:
                raise InputError(f"{refusal} {suggest(str(value), node.symbolics)}")
            node.value = by_lower_case[str(value).lower()]
        elif isinstance(node, genapi.IInteger):
            if not node.min <= value <= node.max or (round(value) - node.min) % node.inc:
                raise InputError(f"{refusal} It takes {node.min} to {node.max}, in steps of {node.inc}.")
            node.value = round(value)
        elif isinstance(node, genapi.IFloat):
            if not node.min <= value <= node.max:
                raise InputError(f"{refusal} It takes {node.min:g} to {node.max:g}.")
            node.value = float(value)
        else:
            node.value = value

    def set_at_least(self, name: str, value: float) -> None:
        """Set a number, rounded up to one that the camera takes."""
        node = self._node(name)
        if step := self.step(name):
            value = node.min + step * math.ceil((value - node.min) / step - 1e-6)
        self.set(name, min(max(value, node.min), node.max))
