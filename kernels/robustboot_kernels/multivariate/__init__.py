"""Multivariate S and MM regression, and the models that are special cases of it.

Location and scatter is regression on a
column of ones; several groups with one scatter are regression on their dummies.
"""
