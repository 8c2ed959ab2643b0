"""Results for people to read: the overview, the comparison of models and the HTML report."""
