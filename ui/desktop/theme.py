"""The light and the dark look."""

from dataclasses import asdict, dataclass
from pathlib import Path
from string import Template

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QPalette
from PySide6.QtWidgets import QApplication

ICONS = Path(__file__).with_name("icons")


@dataclass(frozen=True, kw_only=True)
class Theme:
    panel: str
    canvas: str  # behind pictures
    stage: str  # behind clouds, whose lit faces and holes need a dark ground in either theme
    field: str
    button: str
    hover: str
    line: str
    text: str
    muted: str
    disabled: str
    selected: str
    good: str
    warning: str
    error: str
    accent: str = "#2f6fe4"


THEMES = {
    "dark": Theme(
        panel="#22262d", canvas="#15181d", stage="#15181d",
        field="#191c22", button="#323843", hover="#3d4451", line="#373d48",
        text="#e4e8ee", muted="#9ba5b4", disabled="#626b79", selected="#2b4068",
        good="#55c48b", warning="#f0b347", error="#f47b72",
    ),
    "light": Theme(
        panel="#f6f7f9", canvas="#dfe3e9", stage="#3b4350",
        field="#ffffff", button="#e6e9ee", hover="#d9dee6", line="#cfd5dd",
        text="#1c222b", muted="#5a6575", disabled="#a0a8b4", selected="#d3e1fb",
        good="#17794a", warning="#9a6200", error="#c2352b",
    ),
}  # fmt: skip
_in_use = THEMES["dark"]


def theme() -> Theme:
    return _in_use


def system_theme_name() -> str:
    return "light" if QApplication.styleHints().colorScheme() == Qt.ColorScheme.Light else "dark"


def apply_theme(name: str) -> None:
    global _in_use
    _in_use = chosen = THEMES[name]
    app = QApplication.instance()
    assert isinstance(app, QApplication)
    sheet = Template(Path(__file__).with_name("theme.qss").read_text(encoding="utf-8"))
    style = sheet.substitute(asdict(chosen), icons=ICONS.as_posix())
    if style == app.styleSheet():
        return
    role = QPalette.ColorRole
    palette = QPalette(QColor(chosen.button), QColor(chosen.panel))
    texts = (role.WindowText, role.Text, role.ButtonText, role.ToolTipText, role.HighlightedText)
    for roles, colour in (
        (texts, chosen.text),
        ((role.Base, role.ToolTipBase), chosen.field),
        ((role.AlternateBase,), chosen.panel),
        ((role.Highlight,), chosen.selected),
        ((role.PlaceholderText,), chosen.disabled),
        ((role.Link, role.Accent), chosen.accent),
    ):
        for one in roles:
            palette.setColor(one, QColor(colour))
    for one in texts:
        palette.setColor(QPalette.ColorGroup.Disabled, one, QColor(chosen.disabled))
    if not app.styleSheet():
        app.setStyle("Fusion")
    app.setPalette(palette)
    app.setStyleSheet(style)
