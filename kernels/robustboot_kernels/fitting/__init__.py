"""What the estimators share on their way from a pilot sample to a fixed point."""
