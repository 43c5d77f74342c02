"""Physical constants, in SI units.

A model must use the constants of its own document or simulator, as a junction or a weak inversion current shows their
last digits. All other code uses the first group.
"""

from typing import Any

ZERO_CELSIUS = 273.15
ROOM_TEMPERATURE = 27.0
"""°C. It is SPICE's default."""
ROOM_KELVIN = ROOM_TEMPERATURE + ZERO_CELSIUS

CHARGE = 1.602176634e-19
K_OVER_Q = 8.617333e-5
OXIDE_PERMITTIVITY = 3.4531438e-11
SILICON_PERMITTIVITY = 1.036e-10

# ngspice's own.
SPICE_CHARGE = 1.6021766208e-19
SPICE_K_OVER_Q = 1.38064852e-23 / SPICE_CHARGE
LEVEL1_OXIDE_PERMITTIVITY = 3.9 * 8.854214871e-12
LEVEL4_OXIDE_PERMITTIVITY = 3.453e-13  # F/cm

# Those of MOS Model 9 (section 10.2.3), which Model 7C and gnucap share.
PHILIPS_BOLTZMANN = 1.3806226e-23
PHILIPS_CHARGE = 1.6021918e-19


def thermal_voltage(temp: Any) -> Any:
    """kT/q in V, at temperatures in °C."""
    return K_OVER_Q * (temp + ZERO_CELSIUS)
