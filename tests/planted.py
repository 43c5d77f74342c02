"""A healthy made-up BSIM4 device, with room for defects."""

from mosverify.spice.library import Library

HEALTHY = {"toxe": 3e-9, "vth0": 0.35, "k1": 0.45, "k2": 0.0, "u0": 0.03, "cgso": 3e-10, "cgdo": 3e-10, "dvt0": 0}
WHOLE = {"lmin": 0.5e-6, "lmax": 10e-6, "wmin": 1e-6, "wmax": 10e-6}
VDD = 1.2


def model(name, kind="nmos", **changes):
    values = " ".join(f"{key}={value}" for key, value in (HEALTHY | WHOLE | changes).items())
    return f".model {name} {kind} level=54 version=4.8 {values}\n"


def device(models=None, extra="", nodes="d g s b", size="w={w} l={l} m={m}", header="", **changes):
    return f".subckt dut d g s b w=1u l=1u m=1 {header}\nm1 {nodes} core {size}\n{extra}\n.ends\n" + (
        models or model("core", **changes)
    )


def two_bins(axis="l", end=2e-6, start=2e-6, **second):
    return device(model("core.1", **{f"{axis}max": end}) + model("core.2", **{f"{axis}min": start}, **second))


def corners(**thresholds):
    return "".join(f".lib {name}\n{device(vth0=vth0)}.endl\n" for name, vth0 in thresholds.items())


def library(folder, text, sections=(), name="models.lib"):
    (folder / name).write_text(text)
    return Library(folder / name, "dut", sections, vdd=VDD)
