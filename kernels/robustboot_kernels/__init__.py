"""The mathematics of robustboot: arrays in, arrays out. Private to the ``robustboot`` package."""
