"""A plan is made with the mouse, saved, and run on the next scan."""

import numpy as np
from PySide6.QtCore import QPoint
from PySide6.QtTest import QTest

from fringescan import Points
from scanner.inspection.plan import load_plan
from tests.support.blocks import PART, Block
from tests.support.desktop import LEFT, wait_for


def test_a_plan_is_made_saved_and_run(start, tmp_path):
    operator = start()
    operator.menu("inspect")
    window = operator.window.inspection
    operator.click(window.open, PART / "block.stl")
    stage = window.view.stage

    def click_face(xyz, name):
        def named(form):
            QTest.keyClicks(form.name, name)
            QTest.mouseClick(form.ok, LEFT)

        def click():
            ((x, y),), _ = stage.orbit.project(np.array([xyz], float), stage.view_size)
            QTest.mouseClick(stage, LEFT, pos=QPoint(round(x), round(y)))
            wait_for(lambda: name in window.bench.ready.features, 25)

        operator._answering(click, [named], True)

    def add_check(kind, *datums):
        def filled(form):
            form.kind.choose(kind)
            if datums:
                QTest.mouseClick(form.ok, LEFT)
                assert "needs datums" in form.problem.text()
            for choice, datum in zip(form.datums, datums, strict=False):
                choice.choose(datum)
            QTest.mouseClick(form.ok, LEFT)

        operator.click(window.add_check, filled)

    for name, xyz in {"A": (56, 50, 30), "B": (30, 0, 15), "C": (100, 30, 15), "bore": (23.5, 36.5, 15)}.items():
        click_face(xyz, name)
    add_check("diameter")
    add_check("position", "A", "B", "C")
    operator.click(window.remove)
    assert "'bore' is used by" in window.message.text()
    operator.click(window.undo)
    assert len(window.bench.plan.checks) == 1
    operator.click(window.redo)
    operator.click(window.save, tmp_path / "plan.toml")
    assert [one.kind for one in load_plan(tmp_path / "plan.toml").features] == ["plane"] * 3 + ["cylinder"]

    operator.click(window.follow)
    Points(Block(moved=(0.1, 0)).scanned(np.random.default_rng(0), 0.6) + 200).save(tmp_path / "next.ply")
    operator.drop(tmp_path / "next.ply")
    assert [check.verdict for check in window.bench.result.checks] == ["pass", "fail"]
    assert "bore position: 0." in stage.kept[1].caption and window.verdict.text().startswith("next")
    operator.choose(window.view.axis, "Section across y")
    assert len(window.view.plot.cut.xyz) > 50
    operator.click(window.export, tmp_path / "next.csv")
    assert "bore position" in (tmp_path / "next.csv").read_text("utf-8-sig")

    Points(Block().scanned(np.random.default_rng(1), 0.9) + 200).save(tmp_path / "other.ply")
    operator.drop(tmp_path / "other.ply")
    first, other = window.bench.results
    operator.drop(tmp_path / "next.ply")
    assert window.bench.results == [window.bench.result, other] and window.bench.result is not first
    assert window.bench.is_current and window.verdict.text().startswith("next")
