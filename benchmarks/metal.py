"""Prints the figures on metal, from parts that Mitsuba path-traces. It takes a few minutes."""

from tests.support.metal import scenes, trials
from tests.support.metal.scenes import metal
from tests.support.metal.tracing import trace
from tests.support.metal.transport import pinhole_rig

PATHS_A_PIXEL = 256
PRESETS = ("shiny", "standard", "concave", "fast")
PARTS = {
    "Bracket, one face towards the rig, 0.1": scenes.bracket(metal(0.1), 90, 80, (30, -8, 0)),
    "Bracket, one face towards the rig, 0.25": scenes.bracket(metal(0.25), 90, 90, (25, -8, 0)),
    "Bracket of 110°, 0.25": scenes.bracket(metal(0.25), 110, 75),
    "Bracket, crease towards the rig, 0.25": scenes.bracket(metal(0.25)),
    "Bracket, crease towards the rig, 0.4": scenes.bracket(metal(0.4)),
    **{f"Pocket, {roughness}": scenes.pocket(metal(roughness)) for roughness in (0.1, 0.25, 0.4)},
    **{f"Heaped pins, {roughness}": scenes.pins(metal(roughness)) for roughness in (0.1, 0.25, 0.4)},
    "Matte wall": scenes.wall(),
}


def cell(figures):
    return "{right:.1f} / {wrong:.2f} / {beyond_five_sigma:.1f}".format(**figures) + " W" * figures["names_shiny"]


def main():
    print("| Part and roughness |", " | ".join(f"`{preset}`" for preset in PRESETS), "|")
    for name, shapes in PARTS.items():
        transport = trace(shapes, pinhole_rig(), PATHS_A_PIXEL)
        print(f"| {name} |", " | ".join(cell(trials.scan(transport, preset)) for preset in PRESETS), "|", flush=True)


if __name__ == "__main__":
    main()
