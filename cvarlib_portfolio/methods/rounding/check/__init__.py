"""Check what the multipliers of a rounded problem prove about the risks."""
