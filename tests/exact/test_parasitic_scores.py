"""The errors of models that miss a leakage or a diode by a known factor."""

from dataclasses import replace

import numpy as np
from analytic import NAN, Formula, curve, measured, near

from mosverify.data.junctions import Junction
from mosverify.data.screening.screen import Screening, Specimen
from mosverify.data.sweeps import Sweeps
from mosverify.instance import Instance
from mosverify.verify.parasitics import score_parasitics
from mosverify.verify.score import score


def scores(model, specimens=(), junctions=()):
    screening = Screening("n", 2, tuple(specimens), (), (), (), junctions=tuple(junctions))
    return score_parasitics(model, screening, score(model, [s.sweeps for s in specimens]) if specimens else [])


def leaky(*gate, w=1e-6):
    """Two in parallel, with a floor of 1 pA each."""
    gates = np.arange(1.0, len(gate) + 1)
    s = Sweeps.of(measured(curve("vg", vg=gates, vd=1, id=1e-3 * gates, ig=2 * np.array(gate)), w=w, m=2))
    floors = dict.fromkeys(("ig", "bulk", "off", "gidl"), 2e-12)
    return Specimen("", w, 1, 27, 2, None, 0, {}, s, gates > 0, leakage_floors=floors)


def test_leakage_is_scored_above_its_floor_and_a_false_current_is_counted_below():
    def gate(p):
        return np.array([1e-9, 1e-9, 1e-9, -1.1e-11, 0.9e-11, 0])[p.vg.astype(int) - 1]

    specimens = [leaky(*[x] * 3, 0, 0.9e-12, NAN) for x in (1e-9, -1e-10, 1e-4)]
    few, broken = leaky(1e-9, 1e-12, 0, 0), leaky(1e-9, 1e-9, 1e-9, w=3e-6)
    found = scores(
        Formula(lambda p: np.where(p.w > 2e-6, NAN, 0), gate),
        [*specimens, few, broken, replace(specimens[0], kept=False)],
    )
    assert list(found.summary) == ["ig"] and list(vars(found.summary["ig"]).values()) == near([3, 2, 1, 62.5])
    assert np.array([(s.error, s.quiet, s.false) for s in found.scores]) == near(
        [(0, 2, 1), (1, 2, 1), (5, 2, 1), (NAN, 2, 2)], abs=1e-12
    )
    assert len(repr(found) + repr(found.scores[0])) < 250  # without their curves
    assert scores(Formula(gate=lambda p: 1e-9), [leaky(1e-9, 1e-9, 1e-9, 0)]).summary["ig"].false == 100


def test_each_diode_has_its_own_error():
    def diode(farads, count):
        values, stand_in = np.full(count, farads), Instance(w=1e-6, l=1e-6)
        return Junction(measured(), "cj", -np.arange(count), values, values > 0, 0, 1e-10, 4e-5, 0, stand_in)

    found = scores(
        Formula(db=lambda p: -1e-3 * p.column("ad")), junctions=[diode(0.8e-13, 3), diode(2e-13, 4), diode(1e-13, 5)]
    )
    assert [s.error for s in found.scores] == near([25, 50, 0], abs=1e-6) and found.summary["cj"].false == 0


def test_leakage_in_compliance_is_not_scored():
    specimen = leaky(1e-9, 1e-9, 1e-9, 1e-3)
    limited = replace(specimen.device, curves=(replace(specimen.device.curves[0], compliance={"ig": 2e-3}),))
    specimen = replace(specimen, sweeps=Sweeps.of(limited), usable=np.zeros(4, bool))
    assert scores(Formula(gate=lambda p: 1e-8), [specimen]).summary["ig"].mean == near(1)
