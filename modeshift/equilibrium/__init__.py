"""Joining demand to supply: markets, calibration, the fixed point, and design with elastic demand."""
