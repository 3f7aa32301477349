"""Why a capture of a board cannot be used."""

from scanner.errors import InputError


class UnusablePose(InputError):
    """The `InputError` for a pose that is to be left out. The message gives the cause and the next step."""


class MovedBoard(UnusablePose):
    """Whichever camera noticed, the pose is spoilt for all."""


class OtherBoard(UnusablePose):
    """The picture shows a board, but with other numbers of corners than were given."""

    def __init__(self, message: str, corners: tuple[int, int] | None = None) -> None:
        super().__init__(message)
        self.corners = corners  # across and down
