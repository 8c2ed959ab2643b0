"""Comparisons that many tests make."""

import numpy as np
import xarray as xr

from robustboot_kernels.fit import fit
from robustboot_kernels.numerics.blas import single_threaded
from robustboot_kernels.passes import Running, run
from robustboot_kernels.rows import Rows


def assert_same_cube(left, right):
    """Bit for bit, in every variable and label."""
    left, right = left.compute(), right.compute()
    assert set(left.variables) == set(right.variables)
    for name, variable in left.variables.items():
        assert variable.dims == right[name].dims, name
        if variable.dtype.kind in "OTU":
            assert variable.values.tolist() == right[name].values.tolist(), name
        else:
            np.testing.assert_array_equal(variable.values, right[name].values, err_msg=name)


def assert_close_cubes(left, right, tolerance=1e-6):
    """The same variables, with estimates, errors and replicates within ``tolerance`` errors."""
    left, right = xr.align(left.compute(), right.compute(), join="exact")
    assert set(left.data_vars) == set(right.data_vars)
    for name in {"estimate", "asymptotic_se", "replicates"} & set(left):
        np.testing.assert_array_equal(left[name].isnull(), right[name].isnull(), err_msg=name)
        gap = abs(left[name] - right[name]) / left["asymptotic_se"]
        assert float(gap.max()) < tolerance, name
    for name in {"n_obs", "n_dropped", "status", "replicate_status"} & set(left):
        np.testing.assert_array_equal(left[name], right[name], err_msg=name)


def rms_gap(fast, refit):
    """By parameter: how far two sets of replicates are apart, in standard errors of the second."""
    return np.sqrt(np.mean((fast - refit) ** 2, axis=0)) / np.std(refit, axis=0)


def as_rows(matrix, responses=1, start=0):
    """From a matrix whose last columns are the responses. Rows are returned as they are."""
    if isinstance(matrix, Rows):
        return matrix
    matrix = np.asarray(matrix, float).reshape(len(matrix), -1)
    return Rows(matrix[:, :-responses], matrix[:, -responses:], start=start)


def response(rows):
    return rows.response


def run_on(program, rows):
    with single_threaded():
        return run(program, as_rows(rows))


def in_parts(program, parts):
    """Run it as the engine would on these partitions."""
    running = Running(program)
    while running.wanted:
        running.send([each.over(*parts) for each in running.wanted])
    return running.result()


def fitted(estimator, rows):
    return run_on(fit(estimator, len(rows)), rows)


def numerical_jacobian(function, point, step=1e-6):
    shifts = step * np.eye(len(point))
    return np.column_stack([function(point + h) - function(point - h) for h in shifts]) / (2 * step)


def assert_jacobian_is_right(result, rows, atol=1e-6):
    """Against central differences of one whole update, and of the reported parameters."""
    equations, theta, rows = result.equations, result.theta, as_rows(rows)

    def update(at):
        return equations.update(equations.terms(rows, at).sum(axis=0)[None], at)[0]

    analytic = equations.jacobian(equations.moments(rows, theta), theta)
    np.testing.assert_allclose(analytic, numerical_jacobian(update, theta), atol=atol)
    gradient = numerical_jacobian(lambda at: equations.report(at[None])[0], theta)
    np.testing.assert_allclose(equations.report_gradient(theta), gradient, rtol=1e-5, atol=atol)


def refuse_to_compute(*_, **__):
    """A Dask scheduler for code that must stay lazy."""
    raise AssertionError("computed before it was asked to")
