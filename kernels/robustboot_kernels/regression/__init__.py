"""S, MM and least-squares regression. A row of data is the predictors, then the response."""
