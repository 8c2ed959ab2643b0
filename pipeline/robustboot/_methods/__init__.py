"""The resampling schemes. A new one is a class here and an entry in ``METHODS``."""
