"""Check what the bounds on pairs of risks prove about the total."""
