"""Cross-validation: cards that are fitted without some of the sizes, to be scored on those."""

from dataclasses import replace

from mosverify.data.screening.screen import Screening, Specimen
from mosverify.errors import InputError
from mosverify.sizes import outermost, rounded

FOLDS = 3


def folds(screening: Screening) -> list[list[Specimen]]:
    """The usable devices of each fold. All sizes but the four extremes are dealt out in the order of L, then W."""
    singles = [s for s in screening.specimens if s.m == 1] or screening.specimens
    sizes = sorted({_size(s) for s in singles})
    ends = outermost(sizes)
    inner = [size for size in sizes if size not in ends]
    dealt = ([s for s in screening.kept if _size(s) in inner[fold::FOLDS]] for fold in range(FOLDS))
    if not (usable := [fold for fold in dealt if 0 < len(fold) < len(screening.kept)]):
        raise InputError(
            f"--cross-validate holds out sizes between the extremes, and the {len(sizes)} {screening.polarity}-channel "
            "sizes have no usable one. Measure more sizes, or leave the option out."
        )
    return usable


def without(screening: Screening, fold: list[Specimen]) -> Screening:
    return replace(screening, specimens=tuple(s for s in screening.specimens if s not in fold))


def _size(specimen: Specimen) -> tuple[float, float]:
    return rounded(specimen.l, 6), rounded(specimen.w, 6)
