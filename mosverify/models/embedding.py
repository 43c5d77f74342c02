"""An n-channel model with Vds ≥ 0, placed between four real terminals (MOS Model 9, section 10.8)."""

import numpy as np

from mosverify.equations import Expr, Scope, where
from mosverify.equations.graph import ZERO
from mosverify.transistor import Array, Mask


def internal_bias(q: Scope, terminals: Scope) -> None:
    """Steps 1 to 3: mirror a p-channel device, and call the higher end of the channel the drain."""
    t = terminals
    q.vds_n = t.TYPE * (t.vd - t.vs)
    q.vgs_n = t.TYPE * (t.vg - t.vs)
    q.vsb_n = t.TYPE * (t.vs - t.vb)
    q.vds = _by_direction(q, q.vds_n, -q.vds_n)
    q.vgs = _by_direction(q, q.vgs_n, q.vgs_n - q.vds_n)
    q.vsb = _by_direction(q, q.vsb_n, q.vsb_n + q.vds_n)


def terminal_currents(out: Scope, q: Scope, terminals: Scope) -> None:
    """Steps 5 to 7, from the channel current `ids`, the avalanche current `iavl` and any junctions."""
    from_drain, from_source = (q.iavl - q.ibd, -q.ibs) if "ibd" in q else (q.iavl, ZERO)
    out.i_ds = terminals.TYPE * _by_direction(q, q.ids, -q.ids)
    out.i_db = terminals.TYPE * _by_direction(q, from_drain, from_source)
    out.i_sb = terminals.TYPE * _by_direction(q, from_source, from_drain)
    out.id = out.i_ds + out.i_db
    out.ig = 0
    out["is"] = out.i_sb - out.i_ds
    out.ib = -(terminals.TYPE * (from_drain + from_source))


def terminal_charges(out: Scope, q: Scope, terminals: Scope) -> None:
    """Steps 5 to 7, from the intrinsic charges and the overlap capacitances `cgdol` and `cgsol`."""
    t = terminals
    out.qd = t.TYPE * _by_direction(q, q.q_drain, q.q_source) + q.cgdol * (t.vd - t.vg)
    out.qs = t.TYPE * _by_direction(q, q.q_source, q.q_drain) + q.cgsol * (t.vs - t.vg)
    out.qb = t.TYPE * q.q_bulk
    out.qg = -(out.qd + out.qs + out.qb)


def _by_direction(q: Scope, forward: Expr, reverse: Expr) -> Expr:
    return where(q.vds_n >= 0, forward, reverse)


def noise_matrix(channel: Array, gate: Array, cross: Array, reverse: Mask) -> np.ndarray:
    """Cross spectral densities of the drain, gate and source currents, shape (points, 3, 3).

    `channel` is Sth + Sfl, `gate` is Sig, and `cross` is the imaginary part of Sigth.
    """
    sources = np.array([[channel, -1j * cross], [1j * cross, gate]]).transpose(2, 0, 1)
    into_terminals = np.array([[1, 0], [0, 1], [-1, -1]])  # 10.192
    matrix = into_terminals @ sources @ into_terminals.T  # 10.206
    return np.where(reverse[:, None, None], matrix[:, ::-1, ::-1], matrix)  # 10.207
