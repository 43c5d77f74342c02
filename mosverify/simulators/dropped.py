"""Model parameters that some versions of ngspice accept and then drop, without a word."""

import functools

import numpy as np

from mosverify.progress import quiet
from mosverify.simulators.jobs import Job
from mosverify.simulators.workers import run_jobs
from mosverify.spice.device import SpiceDevice
from mosverify.transistor import Points

# ngspice 46 overwrites the mobility that BSIM4's isolation stress and well proximity give (b4temp.c).
MOBILITY_SCALES = frozenset(["ku0", "ku0we", "lku0we", "wku0we", "pku0we"])
"""Where these are 0, the others have no effect in any simulator."""
_MOBILITY_STRESS = frozenset([*MOBILITY_SCALES, "lku0", "wku0", "pku0", "tku0", "llodku0", "wlodku0"])
_PROBE = ".model probe nmos level=54 version=4.8 toxe=4n vth0=0.5 saref=1u sbref=1u ku0={}"


@functools.cache
def dropped_parameters(family: str, scheduler: str | None = None, cache: bool = True) -> frozenset[str]:
    """Those of a model such as `BSIM4` that this ngspice drops. It is tried, not looked up by its version."""
    if family != "BSIM4":
        return frozenset()
    stressed = Points.of(w=1e-6, l=1e-6, sa=0.2e-6, sb=0.2e-6, vg=1.8, vd=0.05)
    jobs = [Job(SpiceDevice(_PROBE.format(ku0), "probe", "m"), stressed) for ku0 in (0, -1e-7)]
    without, with_stress = (answer.values[0, 0] for answer in run_jobs(jobs, scheduler, cache, quiet)[0])
    return _MOBILITY_STRESS if np.isclose(without, with_stress, rtol=1e-4, atol=0) else frozenset()
