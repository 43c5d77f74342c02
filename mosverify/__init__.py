"""From MOSFET measurements to a verified model card. The public API is `mosverify.workflows`."""

__version__ = "0.2.0"
