import pytest


@pytest.mark.parametrize(
    ("name", "ceramic_c", "light", "array_c"),
    [
        ("DLP670S", 50, ("--density-w-cm2", 31), 63.3),
        ("DLP670S", 50, ("--lumens", 7000), 63.2),
        ("DLP500YX", 50, ("--incident-w", 26.66), 62.53),
        ("DLP500YX", 50, ("--lumens", 4000), 62.51),
        ("DLP660TE", 55, ("--lumens", 5000), 64.78),
        ("DLP781NE", 40, ("--incident-w", 80), 64.8),
        ("DLP470NE", 55, ("--lumens", 4000), 65.39),
    ],
)
def test_the_data_sheets_worked_examples(fringescan, name, ceramic_c, light, array_c):
    outcome = fringescan("dmd", name, "--json", "--ceramic-c", ceramic_c, *light)
    assert outcome.status == 0 and outcome.json["array_c"] == pytest.approx(array_c, abs=0.1)


def test_mirrors_and_image_are_told_apart(fringescan):
    figures = fringescan("dmd", "dlp660te", "--json").json
    assert [figures[key] for key in ("columns", "rows", "width", "height")] == [2716, 1528, 3840, 2160]
    assert "array_c" not in figures


def test_no_name_lists_the_catalogue(fringescan):
    names = [entry["name"] for entry in fringescan("dmd", "--json").json["dmds"]]
    assert {"DLP670S", "DLP470NE", "DLP9000"} < set(names)
    assert [line.split()[0] for line in fringescan("dmd").stdout.splitlines()] == names


def test_heat_is_explained(fringescan):
    outcome = fringescan("dmd", "DLP670S", "--ceramic-c", 50, "--incident-w", 60)
    assert "66.4 °C" in outcome.stdout and "derating curve" in outcome.stdout and "247" in outcome.stdout
    assert "over the limit of 31 W/cm²" in outcome.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("DLP67OS", "Did you mean 'DLP670S'"),
        ("--lumens 5", "Name the DMD"),
        ("DLP670S --ceramic-c 50", "exactly one light figure"),
        ("DLP670S --ceramic-c 50 --lumens 1 --incident-w 1", "exactly one light figure"),
        ("DLP670S --ceramic-c 50 --lumens -1", "0 or more"),
        ("DLP670S --ceramic-c nan --lumens 1", "not possible"),
        ("DLP781NE --ceramic-c 50 --lumens 1", "--incident-w"),
        ("DLP470NE --ceramic-c 50 --incident-w 1", "--lumens"),
        ("DLP6500 --ceramic-c 50 --lumens 1", "no thermal figures"),
    ],
)
def test_bad_input_is_named(fringescan, arguments, words):
    outcome = fringescan("dmd", *arguments.split())
    assert outcome.status == 2 and words in outcome.stderr
