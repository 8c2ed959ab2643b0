"""Random small frames and options end in a result or in rb.InputError, and in nothing else."""

import numpy as np
import pandas as pd
import pytest

import robustboot as rb
from robustboot_kernels.status import Status

COLUMNS = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "cauchy": lambda rng, n: rng.standard_cauchy(n) ** 3,
    "ties": lambda rng, n: rng.integers(0, 3, n),
    "sparse": lambda rng, n: (rng.random(n) < 0.1) * rng.random(n),
    "constant": lambda rng, n: np.full(n, 0.1),
    "timestamps": lambda rng, n: 1.7e18 + rng.integers(0, 10**12, n),
    "extremes": lambda rng, n: rng.choice([0, 1, -1, 1e-300, 1e150, -1e308, 5e-324], n),
    "spike": lambda rng, n: np.where(rng.random(n) < 0.1, 1e150, rng.random(n)),
    "holes": lambda rng, n: np.where(rng.random(n) < 0.4, np.nan, rng.random(n)),
    "flags": lambda rng, n: rng.random(n) < 0.5,
    "labels": lambda rng, n: rng.choice(np.array(["a", "b", "é,\n", "", None]), n),
    "mixed": lambda rng, n: rng.choice(np.array([1, 2.5, "x", None]), n),
    "dates": lambda rng, n: np.datetime64("2024-01-01") + rng.integers(0, 3, n),
}
TERMS = ["a", "b", "a:b", "C(a)", "0", ".", "log(b)", "scale(a)", "poly(b, 2)", "bs(a, df=4)"]


def choose(rng, *choices):
    return choices[rng.integers(len(choices))]


def random_analysis(rng):
    terms = " + ".join(rng.choice(TERMS, rng.integers(1, 3)))
    robust = {"estimator": choose(rng, "mm", "s"), "breakdown": choose(rng, 0.5, 0.25)}
    loss, logistic = (
        choose(rng, "bisquare", "optimal", "lqq"),
        choose(rng, "swby", "sby", "by", "ml"),
    )
    cases = choose(rng, "frb", "frb", "refit", rb.FRB(linear=True))
    units = choose(rng, rb.FRB(clusters="g"), rb.FRB(strata="g"))
    return choose(
        rng,
        (rb.Regression(f"y ~ {terms}", **robust), cases),
        (rb.Regression(f"y ~ {terms}", loss=loss), choose(rng, "wild", "residual", units)),
        (rb.Regression(f"y ~ {terms}", estimator="ols"), choose(rng, cases, "wild", units)),
        (rb.Logistic(f"e ~ {terms}", estimator=logistic), choose(rng, cases, "ifb", units)),
        (rb.MultivariateRegression(f"y + g ~ {terms}", **robust), cases),
        (rb.PCA("y, a", **robust), choose(rng, cases, units)),
        (rb.Discriminant("e ~ a + b", rule=choose(rng, "linear", "quadratic")), cases),
        (
            rb.Location("y", estimator=choose(rng, "mm", "huber", "mean")),
            choose(rng, cases, "ifb", "winsorized"),
        ),
        (rb.Correlation("y", "a"), choose(rng, cases, "ifb")),
    )


def random_job(rng, folder):
    n = rng.choice([0, 1, 2, 3, 5, 8, 12, 12, 20, 20, 60, 60])
    kinds = [*COLUMNS, *["normal", "normal", "ties", "cauchy"] * 4]
    data = pd.DataFrame({name: COLUMNS[rng.choice(kinds)](rng, n) for name in "yabg"})
    data["e"] = rng.random(n) < 0.5
    if rng.random() < 0.3:
        data.to_csv(folder / "rows.csv", sep=rng.choice(list(",;\t")), index=rng.random() < 0.5)
        data = folder / "rows.csv"
    options = {"replicates": rng.choice([0, 1, 7]), "by": "g" if rng.random() < 0.2 else None}
    return rb.bootstrap(data, *random_analysis(rng), seed=1, **options)


def ends_in_a_result(seed, folder):
    rng = np.random.default_rng(seed)
    try:
        cube = random_job(rng, folder)
        cube.rb.summary(kind=choose(rng, "bca", "basic", "normal", "asymptotic"))
    except rb.InputError:
        return False
    fitted = cube["estimate"].isel(scenario=(cube["status"] == Status.OK).values)
    assert np.isfinite(fitted).any("parameter").all()
    assert not np.isinf(fitted).any()
    return bool(fitted.size)


@pytest.mark.filterwarnings("ignore::robustboot.RobustbootWarning")
def test_any_small_job_ends_in_a_result_or_an_input_error(tmp_path):
    """Most of these frames are unusable, but a product that refused them all would be too."""
    results = sum(ends_in_a_result(seed, tmp_path) for seed in range(300))
    assert results >= 50
