"""Enhancement, zero-threshold and depletion devices: one wafer may hold all three, and one card fits only one."""

import math
from collections.abc import Sequence

import numpy as np

from mosverify.data.device import Device
from mosverify.data.screening.bad_devices import Defect
from mosverify.data.screening.screen import Screening, Specimen

_NEAR_ZERO = 0.06  # of the supply: 0.3 V at 5 V
_CLEAR_GAP = 0.6  # V; no size moves a threshold so far from all others
_MANY = 3  # so many alike are a family, whatever the screening says of them


def device_type(specimens: Sequence[Specimen], vdd: float) -> str:
    """Enhancement, zero-threshold or depletion, by the median threshold."""
    vth = np.median([s.figures.vth for s in specimens if not math.isnan(s.figures.vth)] or [vdd])
    return "zero-threshold" if abs(vth) <= _NEAR_ZERO * vdd else "enhancement" if vth > 0 else "depletion"


def by_type(screening: Screening) -> dict[str, list[Device]]:
    """The transistors of each type, the largest family first. Strays stay with it, for its screening to judge."""
    known = sorted((s for s in screening.specimens if s.usable.any() and s.figures.vth < screening.vdd), key=_vth)
    if not known:
        return {device_type([], screening.vdd): [s.device for s in screening.specimens]}
    gaps = np.flatnonzero(np.diff([*map(_vth, known)]) > _NEAR_ZERO * screening.vdd) + 1
    clusters = [known[start:stop] for start, stop in zip([0, *gaps], [*gaps, len(known)], strict=True)]
    main, *others = sorted(clusters, key=lambda cluster: (len(cluster), sum(s.kept for s in cluster)), reverse=True)
    main_type = device_type(main, screening.vdd)
    families: dict[str, list[Device]] = {}
    for cluster in others:
        cluster_type = device_type(cluster, screening.vdd)
        # A device of another type is bound to be an outlier, so that does not count against it.
        sound = any(s.defect in (None, Defect.OUTLIER) and _is_measured(s) for s in cluster)
        if cluster_type != main_type and (sound or len(cluster) >= _MANY) and _by_process(cluster, main, screening.vdd):
            families.setdefault(cluster_type, []).extend(s.device for s in cluster)
    apart = {device for family in families.values() for device in family}
    return {main_type: [s.device for s in screening.specimens if s.device not in apart], **families}


def _vth(specimen: Specimen) -> float:
    return specimen.figures.vth


def _is_measured(specimen: Specimen) -> bool:
    """Whether its curves reach Vgs = 0 at the full supply, where a leak would show."""
    return specimen.figures.ioff < specimen.figures.idsat


def _by_process(cluster: Sequence[Specimen], main: Sequence[Specimen], vdd: float) -> bool:
    """Whether their sizes cannot explain the step in threshold between two groups, each sorted by threshold."""
    sizes = {(s.w, s.l, s.temp) for s in cluster}
    shared_sizes = sizes & {(s.w, s.l, s.temp) for s in main}
    gap = max(_vth(cluster[0]) - _vth(main[-1]), _vth(main[0]) - _vth(cluster[-1]))
    if 2 * len(shared_sizes) >= len(sizes) or gap > max(_CLEAR_GAP, vdd / 7):
        return True
    # Devices that are neither short nor narrow show little effect of size, so half the gap will do.
    narrowest, lengths = min(s.w for s in main), [s.l for s in main]
    large = all(np.median(lengths) <= s.l <= max(lengths) and s.w >= narrowest for s in cluster)
    return large and gap > _CLEAR_GAP / 2
