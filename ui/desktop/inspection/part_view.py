"""The CAD model with its labels, on which faces are clicked, and the section tool."""

import numpy as np
from PySide6.QtCore import QLineF, QPointF, Qt, Signal
from PySide6.QtGui import QColor, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QGridLayout, QSlider, QWidget

from fringescan.planning import Face, maps, with_section
from scanner.arrays import Array
from scanner.progress import Progress
from ui.desktop.inspection.bench import Bench, Cad
from ui.desktop.state.colouring import PLAIN_RGB, Legend, opaque
from ui.desktop.state.measuring import Finding
from ui.desktop.state.orbit import Orbit
from ui.desktop.state.session import Session
from ui.desktop.theme import theme
from ui.desktop.views.renderers import make_renderer
from ui.desktop.views.stage import Stage
from ui.desktop.widgets import Choice, button, column, holding, label, row

_FEATURE_RGB, _CHOSEN_RGB = (130, 180, 245), (250, 175, 70)
_SLIDER_STEPS = 500
_MARGIN_PX = 16


class PartView(QWidget):
    face_clicked = Signal(object, object)  # the face, and the point on it

    def __init__(self, session: Session, bench: Bench) -> None:
        super().__init__()
        self._session, self._bench = session, bench
        self._cad: Cad | None = None
        self._coloured: tuple[object, ...] = ()
        self.stage, self.renderer = Stage(), make_renderer(session.drawing)[0]
        layers = QGridLayout()
        layers.setContentsMargins(0, 0, 0, 0)
        layers.addWidget(self.renderer, 0, 0)
        layers.addWidget(self.stage, 0, 0)
        self.axis = Choice(
            [("No section", None), *((f"Section across {name}", axis) for axis, name in enumerate("xyz"))], letters=15
        )
        self.place = QSlider(Qt.Orientation.Horizontal)
        self.place.setMaximum(_SLIDER_STEPS)
        self.place.setValue(_SLIDER_STEPS // 2)
        self.place.setAccessibleName("Place of the section")
        self._where, self.plot = label(role="muted"), SectionPlot()
        self.keep = button("Add to the report", self._keep_section, "Keep this section in the plan")
        picture = holding(layers)
        bar = row(self.axis, self.place, self._where, self.keep, grow=self.place, margin=6)
        self.setLayout(column(picture, self.plot, bar, grow=picture, spacing=0))
        self.stage.looked.connect(self.renderer.look)
        self.stage.clicked.connect(self._clicked)
        self.axis.currentIndexChanged.connect(self._cut)
        self.place.valueChanged.connect(self._cut)
        self._cut()

    def show_plan(self, chosen: str | None) -> None:
        """With one feature marked."""
        cad, ready, result = self._bench.cad, self._bench.ready, self._bench.result
        if not (cad and ready) or self._coloured == (cad, ready, result, chosen):
            return
        self._coloured = (cad, ready, result, chosen)
        if result:
            labels = [
                (one.feature, f"{one.name}: {one.reading}, {one.verdict}", one.verdict != "pass")
                for one in result.checks
            ]
        else:
            labels = [(name, name, False) for name in ready.features]
            labels += [(one.feature, one.name, False) for one in ready.plan.checks]
        self.stage.kept = [
            Finding(text, text, (ready.features[name].place,), (), (text,) * is_bad, name == chosen)
            for name, text, is_bad in labels
        ]

        def work(_: Progress) -> tuple[Array, Legend | None]:
            if result:
                range_mm = maps.range_mm(result)
                legend = Legend("Deviation, mm", maps.ramp(np.linspace(-1, 1, 256)), -range_mm, range_mm)
                return opaque(maps.painted(result, cad.shape.xyz)), legend
            rgb = np.full((len(cad.model.normals), 3), PLAIN_RGB, np.uint8)
            for name in sorted(ready.features, key=lambda name: name == chosen):
                for face in ready.features[name].faces:
                    rgb[face.triangles] = _CHOSEN_RGB if name == chosen else _FEATURE_RGB
            return opaque(rgb[cad.triangle]), None

        def done(coloured: tuple[Array, Legend | None]) -> None:
            self.stage.legend = coloured[1]
            self.renderer.show_shape(cad.shape, coloured[0], 1.0)
            if cad is not self._cad:
                self._cad = cad
                self.stage.show_outline(cad.shape.outline, keep_view=False)
                self.stage.look(Orbit(yaw_deg=150, pitch_deg=30))
                self.stage.fit()
            else:
                self.stage.refit()  # beside the legend, which comes and goes
            self._cut()

        self.stage.update()
        self._session.drawing.start("", work, done, self._bench.notices.report, "colour the part")

    def _clicked(self, position: QPointF) -> None:
        cad, orbit, size = self._cad, self.stage.orbit, self.stage.view_size
        aside = (np.array([position.x(), position.y()]) - np.array(size) / 2) / orbit.focal_px(size)
        eye, direction = orbit.target - orbit.distance_mm * orbit.rotation[2], np.append(aside, 1) @ orbit.rotation

        def done(hit: tuple[Face, Array] | None) -> None:
            if hit and cad is self._bench.cad:
                self.face_clicked.emit(*hit)

        if cad:
            self._session.drawing.start("", lambda _: cad.model.hit(eye, direction), done, self._bench.notices.report)

    def _cut(self) -> None:
        cad, axis, result = self._cad, self.axis.value, self._bench.result
        is_on = cad is not None and axis is not None
        self.plot.setVisible(is_on)
        for part in (self.place, self.keep):
            part.setEnabled(is_on)
        if not (cad and is_on):
            self._session.drawing.drop("section")
            self._where.clear()
            self.stage.mark(Finding())
            return
        along_mm = cad.model.mesh.vertices[:, axis]
        at_mm = float(along_mm.min() + np.ptp(along_mm) * self.place.value() / _SLIDER_STEPS)
        times = maps.magnification(result) if result else 1
        self._where.setText(f"{'xyz'[axis]} = {at_mm:z.2f} mm" + (f", deviations × {times:g}" if result else ""))

        def done(cut: maps.Cut) -> None:
            self.stage.mark(Finding(lines=tuple(cut.outline)))
            self.plot.show_cut(cut, times, maps.range_mm(result) if result else 1)

        self._session.drawing.start("", lambda _: maps.cut(cad.model, axis, at_mm, result), done, key="section")

    def _keep_section(self) -> None:
        if cut := self.plot.cut:
            self._bench.edit(with_section(self._bench.plan, cut.axis, cut.at_mm))


class SectionPlot(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.cut: maps.Cut | None = None
        self._points, self._rgb = np.zeros((0, 2)), np.zeros((0, 3))
        self.setFixedHeight(200)

    def show_cut(self, cut: maps.Cut, times: float, range_mm: float) -> None:
        self.cut, self._points, self._rgb = (
            cut,
            cut.magnified(times)[:, cut.across],
            maps.ramp(cut.deviation_mm / range_mm),
        )
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(theme().panel))
            if not (self.cut and len(self.cut.outline)):
                return
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            outline, size = self.cut.outline[..., self.cut.across], np.array([self.width(), self.height()])
            low, high = outline.min(axis=(0, 1)), outline.max(axis=(0, 1))
            scale = ((size - 2 * _MARGIN_PX) / np.maximum(high - low, 1e-6)).min() * np.array([1, -1])
            lines, points = ((places - (low + high) / 2) * scale + size / 2 for places in (outline, self._points))
            for (x, y), rgb in zip(points.tolist(), self._rgb.tolist(), strict=True):
                painter.fillRect(round(x) - 1, round(y) - 1, 2, 2, QColor(*rgb))
            painter.setPen(QPen(QColor(theme().text), 1))
            painter.drawLines([QLineF(*line) for line in lines.reshape(-1, 4).tolist()])
