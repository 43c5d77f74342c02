"""The junctions of a transistor whose instance line leaves their sizes out."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mosverify.transistor import Points

JUNCTION_SIZES = ("ad", "as", "pd", "ps")


def usual_sizes(w: Any, nf: Any, diffusion_length: float, floor: Callable[[Any], Any] = np.floor) -> dict[str, Any]:
    """Fingers lie between strips of diffusion, and the first strip is a source. Perimeters include the gate edges.

    It takes arrays, or the expressions that a card prints.
    """
    drains, sources = floor((nf + 1) / 2), floor(nf / 2) + 1
    area, perimeter = w / nf * diffusion_length, 2 * (w / nf + diffusion_length)
    return {"ad": drains * area, "as": sources * area, "pd": drains * perimeter, "ps": sources * perimeter}


def with_junction_sizes(points: Points, diffusion_length: float | None) -> Points:
    """Sizes that are given stay as they are. Without a diffusion length (m), so do those that are left out."""
    if diffusion_length is None:
        return points
    return filled(points, usual_sizes(points.w, points.column("nf"), diffusion_length))


def filled(points: Points, defaults: dict[str, Any]) -> Points:
    """With these values wherever a point leaves the parameter out."""
    columns = {name: np.where(np.isnan(given := points.column(name)), x, given) for name, x in defaults.items()}
    return points.having(**columns) if columns else points
