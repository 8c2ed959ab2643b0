"""Methods that robustboot does not have. Each gets a data set, and returns a statsmodels result."""

import statsmodels.api as sm


def least_squares(data, errors="nonrobust"):
    return sm.OLS(data["y"], sm.add_constant(data[["x1"]])).fit(cov_type=errors, use_t=True)


def quantile_regression(data, q=0.5):
    return sm.QuantReg(data["y"], sm.add_constant(data[["x1"]])).fit(q=q)


def huber(data):
    return sm.RLM(data["y"], sm.add_constant(data[["x1"]])).fit()
