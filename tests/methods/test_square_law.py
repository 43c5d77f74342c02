import json
from dataclasses import replace

import known_cards
import pytest
import synthetic
from support import SHARED, needs_ngspice, needs_shared, run

from mosverify.errors import InputError
from mosverify.extract.estimates.square_law_study import PARAMETERS, study
from mosverify.extract.task.overrides import Overrides
from mosverify.report import square_law
from mosverify.report.document import Plot


def fit(devices, **facts):
    return synthetic.fit(devices, "level1", overrides=Overrides(facts=facts))


def drawn_study(found):
    result = study(found.card, found.job, found.state)
    for block in square_law.details("x", result):
        assert not isinstance(block, Plot) or block.draw()
    return result


@pytest.mark.parametrize("polarity", "np")
def test_known_parameters_come_back_over_all_sizes(polarity):
    card = known_cards.card("level1", polarity, LD=1e-7, PHI=0.75)
    found, names = fit(synthetic.devices(card, vdd=5)).card, (*PARAMETERS, "LD", "PHI")
    assert {n: found.values[n] for n in names} == pytest.approx({n: card.values[n] for n in names}, rel=1e-4)


@pytest.mark.parametrize("polarity, vgs, vds", [("n", 2, 3), ("p", -2, -3), ("p", 2, 3)])
def test_both_methods_are_exact_on_square_law_data(polarity, vgs, vds):
    card = known_cards.card("level1", polarity)
    result = drawn_study(fit(synthetic.devices(card, [(12, 3), (12, 9)], vdd=5), op_vgs=vgs, op_vds=vds, op_l=3e-6))
    expected = pytest.approx({name: card.values[name] for name in PARAMETERS}, rel=1e-5)
    assert result.methods == {"Ratio method": expected, "Least squares": expected}
    assert "12/3" in result.device
    assert max(error for ring in result.away for error in ring.errors.values()) < 1e-3
    assert [va for _, va in result.early_voltages] == pytest.approx([1 / 0.04] * 5, rel=1e-4)
    assert [row.l for row in result.modulation] == pytest.approx([3e-6, 9e-6])
    for row in result.modulation:
        assert row.lambdas == pytest.approx([0.04 / (1 + 0.04 * vds) for vds in row.vds], rel=1e-4)


@pytest.mark.parametrize(
    "facts, message",
    [
        ({"op_vgs": 0.3}, "not saturated"),
        ({"op_vgs": 4, "op_vds": 1}, "not saturated"),
        ({"op_vgs": 2, "op_vds": 9}, "no two currents in saturation near"),
        ({"op_l": 7e-6}, "there are W/L = 12/3 µm"),
    ],
)
def test_a_point_that_cannot_serve_is_refused(facts, message):
    with pytest.raises(InputError, match=message):
        fit(synthetic.devices(known_cards.card("level1"), [(12, 3)], vdd=5), **facts)


@pytest.mark.parametrize(
    "wanted, methods",
    [
        (lambda c: c.swept == "vd" and not c["vb"].any(), ["Ratio method", "Least squares", "All sizes and biases"]),
        (lambda c: c.swept == "vg" and c["vd"][0] < 0.1, ["All sizes and biases"]),
    ],
    ids=["output curves only", "linear region only"],
)
def test_scant_data_gives_what_it_can(wanted, methods):
    (device,) = synthetic.devices(known_cards.card("level1"), [(12, 3)], vdd=5)
    found = fit([replace(device, curves=tuple(filter(wanted, device.curves)))])
    result = drawn_study(found)
    assert list(result.methods)[:2] == methods[:2]
    assert (result.methods[methods[0]]["GAMMA"] is None) == ("Ratio method" in methods)
    assert found.card.values["VTO"] == pytest.approx(0.72, rel=1e-3)


@needs_shared
@needs_ngspice
def test_the_lab_runs_from_one_command_on_a_library_device(tmp_path):
    folder = SHARED / "data/libraries/gf180mcu"
    command = "--section typical --device nmos_3p3 --size 12u/3u --size 12u/0.5u --size 12u/1u --size 12u/10u"
    command += " --model level1 --fact op_l=3u --fact op_vgs=1 --fact op_vds=1.6 --name lab"
    library = ("--lib", folder / "sm141064.ngspice", "--include", folder / "design.ngspice")
    assert run("extract", *library, *command.split(), "-o", tmp_path).returncode == 0
    lab = json.loads((tmp_path / "result.json").read_text())["supplements"]["square_law"]["lab"]
    assert lab["methods"]["Ratio method"] == pytest.approx(lab["methods"]["Least squares"], rel=0.1)
    assert json.loads((tmp_path / "lab.json").read_text())["parameters"]["KP"] == lab["methods"]["Least squares"]["KP"]
    near, *_, far = (ring["errors"]["Least squares"] for ring in lab["away"])
    assert near < 0.5 and far > 10
    by_length = [row["lambdas"][1] for row in lab["modulation"]]
    assert len(by_length) == 4 and by_length == sorted(by_length, reverse=True)
