"""The one place that imports harvesters and genicam."""

import warnings

from scanner.system_libraries import system_libraries

with system_libraries("GenICam"), warnings.catch_warnings():  # the import changes the warning filters
    from genicam import genapi, gentl
    from harvesters.core import Callback, Harvester
    from harvesters.util.pfnc import dict_by_ints as format_names

__all__ = ["GENICAM_ERRORS", "Callback", "Harvester", "first_line", "format_names", "genapi"]

# harvesters lets a maker's badly encoded text through as a UnicodeDecodeError.
GENICAM_ERRORS = (gentl.GenericException, genapi.GenericException, UnicodeDecodeError)


def first_line(error: object) -> str:
    """An error's reason, without the C++ source location that follows it."""
    return str(error).strip().partition("\n")[0].partition(" : ")[0].rstrip(". ")
