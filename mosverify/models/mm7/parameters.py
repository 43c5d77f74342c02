"""The memo gives no values: these defaults are ours, a plain 5 V device without size dependence."""

from mosverify.models.base import Parameter, by_name


def _sized(name: str, default: float, unit: str, description: str, by_l: str, by_w: str = "") -> list[Parameter]:
    """A value at the reference size, with its slopes by 1/L and 1/W."""
    slopes = [(slope, size) for slope, size in ((by_l, "L"), (by_w, "W")) if slope]
    return [
        Parameter(name, default, None, unit, description),
        *(Parameter(slope, 0, None, f"{unit} m".strip(), f"{name} by 1/{size}") for slope, size in slopes),
    ]


PARAMETERS = by_name(
    Parameter("TNOM", 27, None, "degC", "reference temperature", low=-273),
    Parameter("LREF", 2e-6, None, "m", "effective length of the reference device", low=1e-10),
    Parameter("WREF", 2e-5, None, "m", "effective width of the reference device", low=1e-10),
    Parameter("WTOL", 0, None, "m", "width, actual less drawn"),
    Parameter("LTOL", 0, None, "m", "gate length, actual less drawn"),
    Parameter("LAP", 0, None, "m", "lateral diffusion, each side"),
    *_sized("VTN", 0.8, "V", "threshold voltage at VSBREF", "GVTN", "DVTN"),
    Parameter("TCVT", -1.5e-3, None, "V/K", "VTN by temperature"),
    Parameter("VSBREF", 0, None, "V", "back bias at which VTN holds", low=0),
    Parameter("PHI", 0.65, None, "V", "surface potential in strong inversion", low=0.01),
    Parameter("BETAN", 8e-5, 2.6e-5, "A/V^2", "gain factor of a square device", low=0),
    Parameter("TBETA", 1.6, None, "", "temperature exponent of the gain"),
    *_sized("KON", 0.6, "V^0.5", "body factor at low back bias", "GKON", "DKON"),
    *_sized("KN", 0.4, "V^0.5", "body factor at high back bias", "GKN", "DKN"),
    *_sized("VSBXN", 1.5, "V", "back bias between the two body factors", "GVSBXN", "DVSBXN"),
    *_sized("TH1N", 0.1, "1/V", "mobility reduction by the gate field", "GTH1N", "DTH1N"),
    *_sized("TH2N", 0.05, "V^-0.5", "mobility reduction by back bias", "GTH2N", "DTH2N"),
    *_sized("TH3N", 0.1, "1/V", "velocity saturation", "GTH3N", "DTH3N"),
    Parameter("TTH3N", 0, None, "1/(V K)", "TH3N by temperature"),
    Parameter("TGTH3N", 0, None, "m/(V K)", "GTH3N by temperature"),
    *_sized("GAMMAN", 0.02, "", "static feedback of the drain", "GGAMN", "DGAMN"),
    Parameter("SHIFTN", 0.01, None, "V^(1-NN)", "threshold shift by the drain"),
    Parameter("GSHIFT", 0, None, "V^(1-NN) m^2", "SHIFTN by 1/L^2"),
    *_sized("NN", 0.6, "", "Vds exponent of the threshold shift", "GNN"),
    *_sized("PN", 0.1, "1/V", "threshold shift by back bias", "GPN"),
    Parameter("M", 1.5, None, "", "subthreshold slope factor", low=0.01),
    *_sized("AVA", 6, "", "avalanche factor", "GAVA", "DAVA"),
    *_sized("AVB", 38, "V", "avalanche exponent", "GAVB", "DAVB"),
    *_sized("AVC", 0.6, "", "avalanche onset over Vdsat", "GAVC", "DAVC"),
)
