"""SPICE's level 4 card, in its units. As in SPICE, what a card leaves out is 0; TOX, VDD and TEMP apart."""

from mosverify.models.base import Parameter, by_name


def _sized(name: str, unit: str, description: str) -> list[Parameter]:
    """P0, PL and PW of equation 4.3."""
    return [
        Parameter(name, 0, None, unit, description),
        *(Parameter(size + name, 0, None, f"{unit} um".strip(), f"{name} by 1/{size}") for size in "LW"),
    ]


PARAMETERS = by_name(
    Parameter("LEVEL", 4, None, "", "SPICE's number for this model", low=4, high=4, integer=True),
    Parameter("TOX", 0.03, None, "um", "oxide thickness", low=1e-4),
    Parameter("VDD", 5, None, "V", "drain voltage at which MUS, ETA and U1 hold", low=0.01),
    Parameter("DL", 0, None, "um", "length, drawn less effective"),
    Parameter("DW", 0, None, "um", "width, drawn less effective"),
    *_sized("VFB", "V", "flat-band voltage"),
    *_sized("PHI", "V", "surface potential in strong inversion"),
    *_sized("K1", "V^0.5", "body factor"),
    *_sized("K2", "", "charge sharing with source and drain"),
    *_sized("ETA", "", "drain-induced barrier lowering"),
    *_sized("X2E", "1/V", "ETA by Vbs"),
    *_sized("X3E", "1/V", "ETA by Vds"),
    Parameter("MUZ", 0, None, "cm^2/(V s)", "mobility at Vds = 0", low=0),
    *_sized("X2MZ", "cm^2/(V^2 s)", "MUZ by Vbs"),
    *_sized("MUS", "cm^2/(V s)", "mobility at Vds = VDD"),
    *_sized("X2MS", "cm^2/(V^2 s)", "MUS by Vbs"),
    *_sized("X3MS", "cm^2/(V^2 s)", "MUS by Vds"),
    *_sized("U0", "1/V", "mobility reduction by the gate field"),
    *_sized("X2U0", "1/V^2", "U0 by Vbs"),
    *_sized("U1", "um/V", "velocity saturation"),
    *_sized("X2U1", "um/V^2", "U1 by Vbs"),
    *_sized("X3U1", "um/V^2", "U1 by Vds"),
    *_sized("N0", "", "subthreshold slope factor; 200 or more turns that current off"),
    *_sized("NB", "1/V", "N0 by Vbs"),
    *_sized("ND", "1/V", "N0 by Vds"),
    Parameter("RSH", 0, None, "ohm", "sheet resistance; drain and source have one square each", low=0),
    # The rest move no DC current of a device without junction areas.
    Parameter("TEMP", 27, None, "degC", "temperature of the measurements, as a record", low=-273),
    Parameter("CGDO", 0, None, "F/m", "gate-drain overlap capacitance per width", low=0),
    Parameter("CGSO", 0, None, "F/m", "gate-source overlap capacitance per width", low=0),
    Parameter("CGBO", 0, None, "F/m", "gate-bulk overlap capacitance per length", low=0),
    Parameter("XPART", 0, None, "", "drain/source charge: 0 for 40/60, 1 for 0/100", low=0, high=1, integer=True),
    Parameter("JS", 0, None, "A/m^2", "junction saturation current per area", low=0),
    Parameter("CJ", 0, None, "F/m^2", "junction capacitance per area", low=0),
    Parameter("CJSW", 0, None, "F/m", "junction capacitance per perimeter", low=0),
    Parameter("PB", 0, None, "V", "built-in potential of CJ", low=0),
    Parameter("PBSW", 0, None, "V", "built-in potential of CJSW", low=0),
    Parameter("MJ", 0, None, "", "grading of CJ", low=0),
    Parameter("MJSW", 0, None, "", "grading of CJSW", low=0),
    Parameter("WDF", 0, None, "m", "default junction width"),
    Parameter("DELL", 0, None, "m", "junction length reduction"),
)
