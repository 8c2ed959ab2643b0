"""Many small regressions at once, with no Python for each. ``estimator.py`` joins the stages."""
