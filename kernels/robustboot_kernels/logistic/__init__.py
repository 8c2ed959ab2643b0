"""Logistic regression. A row of data begins with the predictors and ends with the response."""
