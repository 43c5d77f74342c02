"""The rules on noise, on fT, on the drain's rating and on dropped parameters, with faults of a known size."""

from dataclasses import replace

import numpy as np
import pytest
from planted import device, library, model
from probing import findings
from support import needs_ngspice

from mosverify.qa.rules.small_signal import FREQUENCIES, split_noise
from mosverify.simulators.session import abilities
from mosverify.workflows import check

RULES = {"thermal-noise", "noise-gm", "flicker-area", "ft-trend"}


@pytest.mark.parametrize("exponent", [0.8, 1, 1.2])
def test_thermal_and_flicker_noise_are_told_apart(exponent):
    spectrum = 3e-18 / np.array(FREQUENCIES) ** exponent + 2e-22
    assert split_noise(spectrum) == pytest.approx((3e-18, 2e-22), rel=1e-3, abs=0)


@np.errstate(invalid="ignore")  # as around every rule
def test_noise_that_is_hidden_or_absent_is_not_a_number():
    assert np.isnan(split_noise(np.full(4, 1e-22))[0])
    assert np.isnan(split_noise(1e-10 / np.array(FREQUENCIES) + 1e-24)[1])


@needs_ngspice
def test_a_healthy_device_is_judged_and_passes(tmp_path):
    result = check(library(tmp_path, device()))
    assert not RULES & {*result.data.not_run, *(each.rule for each in result.data.findings)}


@needs_ngspice
@pytest.mark.parametrize(("factor", "severity"), [(30, "error"), (1 / 30, "error"), (4, "warning")])
def test_thermal_noise_that_is_off_by_a_factor(tmp_path, factor, severity):
    finding = findings(tmp_path, device(ntnoi=factor))["thermal-noise"]
    # BSIM4's own noise is within a fifth of 4kT·gds.
    assert finding.severity == severity and finding.magnitude == pytest.approx(max(factor, 1 / factor), rel=0.2)


@needs_ngspice
def test_noise_in_saturation_alone(tmp_path):
    in_saturation = device(tnoimod=1, tnoia=1e10)
    rules = findings(tmp_path, in_saturation)
    assert rules["noise-gm"].severity == "error" and "thermal-noise" not in rules


@needs_ngspice
def test_flicker_noise_that_does_not_fall_with_area(tmp_path):
    traps = {name: f"{{{x}*w*l*1e12}}" for name, x in (("noia", 6e41), ("noib", 3e26), ("noic", 9e9))}
    finding = findings(tmp_path, device(models=" ", extra=model("core", **traps)))["flicker-area"]
    assert finding.severity == "error" and finding.magnitude == pytest.approx(18.9, rel=0.2)  # their areas


@needs_ngspice
def test_ft_that_falls_with_l(tmp_path):
    assert findings(tmp_path, device(extra="c1 g s {w*1e-7*(1e-6/l)**4}"))["ft-trend"].severity == "error"


@needs_ngspice
def test_a_junction_that_breaks_down_below_the_drain_s_rating(tmp_path):
    clamped = library(tmp_path, device(extra="d1 b d clamp\n.model clamp d bv=2.5 rs=100"))
    rules = [{each.rule for each in check(replace(clamped, vds_max=volts)).data.findings} for volts in (1.7, 3.5)]
    assert ["breakdown" in each for each in rules] == [False, True]


@needs_ngspice
def test_a_parameter_that_this_ngspice_drops(tmp_path):
    if abilities().version != "46":
        pytest.skip("only ngspice 46 is known to drop KU0")
    assert "KU0" in findings(tmp_path, device(ku0=-2e-8))["dropped-parameter"].message
    assert "dropped-parameter" not in findings(tmp_path, device(ku0=0, kvth0=1e-8))
