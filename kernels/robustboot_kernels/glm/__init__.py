"""Generalised linear models, by the robust quasi-likelihood of Cantoni and Ronchetti (2001)."""
