"""The board's video receiver, with the habits that catch people out."""

import numpy as np

from scanner.arrays import Array
from scanner.simulation.dlpc900.world import Chip, VirtualClock, VirtualScreen, require

_LOCK_S = 2.0
_RECEIVERS = {1: "hdmi", 2: "displayport"}
_CHANNEL_ORDERS = ("ABC", "CAB", "BCA", "ACB", "BAC", "CBA")


class VideoInput:
    def __init__(self, chip: Chip, screen: VirtualScreen, clock: VirtualClock, has_gamma: bool) -> None:
        self.screen = screen
        self.gamma = has_gamma
        self._chip = chip
        self._clock = clock
        self._receiver = 0
        self._receiver_changed_s = 0.0
        self._source_chosen = False
        self._port = 0
        self._orders = ["BAC", "BAC"]

    @property
    def locked(self) -> bool:
        return (
            self._receiver in _RECEIVERS
            and self.screen.cable in ("any", _RECEIVERS[self._receiver])
            and self.screen.size == (self._chip.width, self._chip.height)
            and self._source_chosen
            and self._clock.now_s() >= self._receiver_changed_s + _LOCK_S
        )

    def set_receiver(self, data: bytes) -> None:
        require(data[0] <= 2, 6, "no such receiver")
        self._receiver, self._receiver_changed_s = data[0], self._clock.now_s()

    def set_source(self, data: bytes) -> None:
        self._source_chosen = data[0] == 0x08

    def set_port(self, data: bytes) -> None:
        if not self.locked:  # otherwise it is accepted and ignored
            self._port = data[0] & 3

    def set_channel_order(self, data: bytes) -> None:
        require(data[0] >> 1 < len(_CHANNEL_ORDERS), 6, "no such channel order")
        self._orders[data[0] & 1] = _CHANNEL_ORDERS[data[0] >> 1]

    def set_gamma(self, data: bytes) -> None:
        self.gamma = bool(data[0]) and data[1] != 0

    def picture(self) -> Array:
        """(height, width) uint32, by bit position."""
        image, dual_pixel = self.screen.image, self._receiver == 2
        shape = image.shape[:2]
        if self._port != (2 if dual_pixel else 0):  # it locks all the same, and the picture is half as wide
            squeezed = np.zeros_like(image)
            squeezed[:, : shape[1] // 2] = image[:, ::2]
            image = squeezed
        if image.strides[0] == 0 or (image == image[:1]).all():
            image = image[:1]
        if self.gamma:
            image = np.rint(255 * (np.arange(256) / 255) ** 2.22).astype(np.uint8)[image]
        planes = [image] * 3 if image.ndim == 2 else [image[..., channel] for channel in range(3)]
        channels = {name: plane.astype(np.uint32) for name, plane in zip("ABC", planes, strict=True)}
        by_port = [channels[o[0]] + 256 * channels[o[1]] + 65536 * channels[o[2]] for o in self._orders]
        if dual_pixel:
            by_port[0][:, 1::2] = by_port[1][:, 1::2]
        return np.broadcast_to(by_port[0], shape)
