"""The words in a name that lower a finding."""

import pytest

from mosverify.qa.rules.excuses import excusing_word

DECLARED = {
    "gummel-symmetry": {
        "sky130_fd_pr__nfet_g5v0d16v0": "g5v0d16v0", "sky130_fd_pr__nfet_20v0": "20v0", "pfet_20v0_iso": "20v0",
        "nmos_3p3_sab": "sab", "nfet_03v3_dss": "dss", "nfet_10v0_asym": "asym", "LDMOS40": "ldmos",
    },
    "normally-on": {"sky130_fd_pr__nfet_03v3_nvt": "nvt", "nmos_6p0_nat": "nat", "nch_nat25": "nat", "n_zvt": "zvt"},
    "unused-parameter": {"mm_ok": "mm", "par": "par", "mismatch": "mismatch"},
}  # fmt: skip
BY_ACCIDENT = {
    "gummel-symmetry": [
        "nch_std18v", "nch_std25v0", "nfet_g5v0d10v5", "nfet_01v8", "n_sable", "fieldmos", "nldd", "plasym", "n_nat",
    ],
    "normally-on": ["nch_natural", "nch_deplane", "nch_deep", "nch_asym"],
    "unused-parameter": ["misc", "state", "mcap", "mmin", "c_par"],
    "switching": ["nch_nat", "nch_asym"],
}  # fmt: skip


@pytest.mark.parametrize("rule", DECLARED)
def test_a_whole_word_excuses_its_own_rule(rule):
    assert {name: excusing_word(rule, name) for name in DECLARED[rule]} == DECLARED[rule]


@pytest.mark.parametrize("rule", BY_ACCIDENT)
def test_a_part_of_a_word_or_the_word_of_another_rule_does_not(rule):
    assert [name for name in BY_ACCIDENT[rule] if excusing_word(rule, name)] == []
