"""A parameter file of every released format must open in every later release."""

import json

import pytest
from support import ROOT

from mosverify import workflows
from mosverify.catalog import load_card

STORED = ROOT / "tests" / "stored" / "parameters_1.json"


def test_format_1_opens_whole_and_gives_the_square_law_of_each_bin():
    assert json.loads(load_card(STORED).to_json())["provenance"] == json.loads(STORED.read_text())["provenance"]
    answers = workflows.evaluate(STORED, workflows.Points.of(w=10e-6, l=[1e-6, 2e-6, 20e-6], vg=2, vd=3))
    expected = [1e-4 / 2 * 10 * (2 - 0.6) ** 2, 1e-4 / 2 * 5 * (2 - 0.7) ** 2, 1e-4 / 2 * 0.5 * (2 - 0.7) ** 2]
    assert answers.columns["id"] == pytest.approx(expected)
    assert answers.warnings == ("L = 20 µm is outside the fitted 1 to 10 µm.",)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 1', '"format": 4', "Upgrade mosverify"),
        ('"KP"', '"KPP"', '"KPP" is not a known parameter'),
        ('"KP"', '"vto"', "gives VTO twice"),
        ("[2e-06]", "[2e-06, 5e-06]", "3 bins, but 2 have parameters"),
        ('"nch"', '"n\\nch"', "cannot name a card"),
    ],
)
def test_a_faulty_file_is_refused(tmp_path, old, new, message):
    (tmp_path / "x.json").write_text(STORED.read_text().replace(old, new))
    with pytest.raises(workflows.InputError, match=message):
        load_card(tmp_path / "x.json")


@pytest.mark.parametrize(
    "table", ["vd,vg,vb,temp\n1.5,2.5,-0.5,85", "Vds,Vgs,Vbs,T\n1,2,-1,85", "vd,Vsg,Vsb,T (K)\n1.5,-2,1,358.15"]
)
def test_points_may_count_from_the_source(tmp_path, table):
    names, values = table.split("\n")
    (tmp_path / "p.csv").write_text(f"w,l,vs,{names}\n1e-5,1e-6,0.5,{values}\n")
    answers = workflows.evaluate(STORED, tmp_path / "p.csv")
    assert [answers.columns[name][0] for name in ("vd", "vg", "vb", "temp")] == pytest.approx([1.5, 2.5, -0.5, 85])
    (tmp_path / "p.csv").write_text(answers.to_csv())
    assert workflows.evaluate(STORED, tmp_path / "p.csv").to_csv() == answers.to_csv()
