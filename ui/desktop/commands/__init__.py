"""What the window's actions do: ask the operator what is needed, then hand the work to the session."""

from ui.desktop.commands.combining import CombiningCommands
from ui.desktop.commands.devices import DeviceCommands
from ui.desktop.commands.editing import EditingCommands
from ui.desktop.commands.filing import FilingCommands
from ui.desktop.commands.opening import OpeningCommands
from ui.desktop.commands.setups import SetupCommands
from ui.desktop.commands.showing import ShowingCommands


class Commands(
    SetupCommands, OpeningCommands, FilingCommands, EditingCommands, DeviceCommands, CombiningCommands, ShowingCommands
):
    """Each action of actions.py calls the method of its name, unless it acts on the window itself."""
