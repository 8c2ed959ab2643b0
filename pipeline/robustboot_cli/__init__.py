"""The command line. It is a package of its own so that ``--help`` loads no numerical library."""
