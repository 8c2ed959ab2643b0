"""Logistic regression, by maximum likelihood and by the estimators of Bianco and Yohai."""
