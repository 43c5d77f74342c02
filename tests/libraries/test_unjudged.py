"""A rule that had nothing to judge does not count as passed."""

import pytest
from planted import device, library, two_bins
from support import needs_ngspice

from mosverify.qa.rules.table import RULES
from mosverify.workflows import check

pytestmark = needs_ngspice
OF_VTH = {"bin-jump-vth", "vth-zigzag", "temperature-vth", "body-vth", "gm-peak"}


def not_run(folder, text):
    outcome = check(library(folder, text)).data
    assert outcome.not_judged == {"dut": outcome.not_run}
    assert not {finding.rule for finding in outcome.findings} & outcome.not_run.keys()
    return outcome.not_run


def test_a_healthy_device_is_judged_on_all_that_it_has(tmp_path):
    assert not_run(tmp_path, two_bins()).keys() == {
        "vth-wide", "temperature-on", "corner-order", "corner-same", "corner-skew", "mult-parameter", "fingers",
        "finger-vth", "junction-side", "switch", "statistical-centre", "sigma-area", "sigma-multiplier",
        "sigma-shared", "sigma-none", "stale-waiver", "breakdown", "random-corner", "unused-draw",
    }  # fmt: skip


def test_without_a_vth_at_any_size_its_rules_are_not_judged(tmp_path):
    reasons = not_run(tmp_path, two_bins().replace("vth0=0.35", "vth0=-0.8"))
    assert {rule: reasons.get(rule) for rule in OF_VTH} == dict.fromkeys(OF_VTH, "no Vth at any size")
    assert "bin-jump" not in reasons


def test_without_a_current_no_rule_on_its_shape_is_judged(tmp_path):
    shapes = {rule for rule in RULES if rule.startswith(("gm-", "gds-", "gummel-", "body-", "width-", "length-"))}
    assert shapes | {"weak-inversion"} <= not_run(tmp_path, device(u0=1e-12, vth0=3)).keys()


@pytest.mark.parametrize("rule", ["gm-id-limit", "gm-id-hump"])
def test_a_square_law_has_no_gm_over_id_to_judge(rule, tmp_path):
    text = ".model dut nmos level=1 vto=0.4 kp=1e-4 tox=4n\n"
    assert not_run(tmp_path, text)[rule] == "no subthreshold current"
