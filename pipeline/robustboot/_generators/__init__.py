"""Generators of simulated data: ``function(rng, **options)`` gives the data and the truth."""
