"""Section 10.3.5. Where Vds < 0, drain and source are interchanged, as the document has it."""

from math import nan, pi

from mosverify.equations import Expr, Scope, gradient, sqrt, where


def operating_point(q: Scope, e: Scope) -> dict[str, Expr]:
    gm, gds = gradient(q.ids, [q.vgs, q.vds])
    table = {"vto": e.VTO, "vts": q.vt1, "vgt": q.vgt2, "vdss": q.vdss1, "vsat": q.vds - q.vdss1}

    gate = -(q.q_drain + q.q_source + q.q_bulk)  # 10.173
    for x, charge in zip("dgsb", (q.q_drain, gate, q.q_source, q.q_bulk), strict=True):
        by_vds, by_vgs, by_vsb = gradient(charge, [q.vds, q.vgs, q.vsb])
        for y, slope in zip("dgsb", (by_vds, by_vgs, by_vsb - by_vds - by_vgs, -by_vsb), strict=True):
            table[f"c{x}{y}"] = slope if x == y else -slope

    return table | {
        "cgdol": e.CGDO,
        "cgsol": e.CGSO,
        "u": gm / gds,
        "rout": 1 / gds,
        "vearly": q.ids / gds,
        "keff": where(q.vsb**2 > 1e-18, (q.vt1 - e.VTO) / (sqrt(q.vsb + e.PHIB) - q.us0), e.KO),
        "beff": 2 * q.ids / q.vgt3**2,
        "fug": gm / (2 * pi * (table["cgg"] + e.CGDO + e.CGSO)),
        "sqrtsfw": where(gm > 0, sqrt(q.sth) / gm, nan),
        "sqrtsff": where(gm > 0, sqrt(q.sfl * q.f / 1e3) / gm, nan),
        "fknee": q.sfl * q.f / q.sth,
    }
