"""The models. A new one is a kernel module, a class here, and an entry in ``MODELS``."""
