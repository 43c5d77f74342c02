"""Short questions to a made-up library."""

from planted import library

from mosverify.simulators.ngspice import Ngspice
from mosverify.transistor import Points
from mosverify.workflows import check


def current(found, w=2e-6, l=1e-6, vg=1.5, vd=1.5):
    return Ngspice(found.spice).currents(Points.of(w=w, l=l, vg=vg, vd=vd))[0, 0]


def findings(folder, text, sections=(), temperatures=(27,)):
    """The worst of each rule."""
    (folder / "limits.toml").write_text(f"format = 1\ntemperatures = {list(temperatures)}")
    result = check(library(folder, text, sections), limits=folder / "limits.toml")
    return {finding.rule: finding for finding in reversed(result.data.findings)}
