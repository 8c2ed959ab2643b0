"""Other tools, as functions that run a job and return its answer; None if one is not installed.

Two R packages are called FRB. Install them in two libraries, and list both in ``R_LIBS``.
"""

import importlib.util
import os
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd

Job = Callable[[], np.ndarray]

ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}

_SERVER = """
need <- function(package, name) {{
    for (path in .libPaths()) if (dir.exists(file.path(path, package))) {{
        suppressMessages(library(package, lib.loc = path, character.only = TRUE))
        if (exists(name)) return(invisible())
        unloadNamespace(package)
    }}
    quit()
}}
{needs}
data <- as.data.frame(matrix(readBin("{path}", "double", {size}), {rows}))
names(data) <- c({names})
set.seed(1)
options(warn = -1)
requests <- file("stdin", "r")
cat("ready\\n")
while (length(readLines(requests, 1))) cat(format({{ {code} }}, digits = 15), "\\n")
"""


def r_job(stack: ExitStack, code: str, data: pd.DataFrame, **needs: str) -> Job | None:
    """``code`` reads ``data`` and ends in numbers. ``needs`` maps functions to their packages.

    R stays alive between calls, so that its turns can alternate with ours.
    """
    if not shutil.which("Rscript"):
        return None
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    data.to_numpy(float).T.tofile(folder / "data")
    script = _SERVER.format(
        needs="".join(f'need("{package}", "{name}")\n' for name, package in needs.items()),
        path=folder / "data",
        size=data.size,
        rows=len(data),
        names=", ".join(f'"{name}"' for name in data),
        code=code,
    )
    (folder / "job.R").write_text(script)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command, environment = ["Rscript", folder / "job.R"], os.environ | ONE_THREAD
    process = stack.enter_context(subprocess.Popen(command, env=environment, **pipes))

    def job() -> np.ndarray:
        print(file=process.stdin, flush=True)
        if not (line := process.stdout.readline()):
            raise RuntimeError(f"R failed on: {code}")
        return np.array(line.split(), dtype=float)

    return job if process.stdout.readline() else None


def lmrob(stack: ExitStack, data: pd.DataFrame, times: int = 1) -> Job | None:
    code = f"for (i in 1:{times}) fit <- lmrob(y ~ ., data); coef(fit)"
    return r_job(stack, code, data, lmrob="robustbase")


def lmrob_and_frb(stack: ExitStack, data: pd.DataFrame, count: int, times: int = 1) -> Job | None:
    """The coefficients, then their standard errors."""
    code = f"for (i in 1:{times}) boot <- frb(fit <- lmrob(y ~ ., data), nboot = {count})"
    answer = "c(coef(fit), sqrt(diag(boot$var)))"
    return r_job(stack, f"{code}; {answer}", data, lmrob="robustbase", frb="FRB")


def frb_pca(stack: ExitStack, data: pd.DataFrame, count: int) -> Job | None:
    """The explained shares, then their standard errors."""
    code = f"fit <- FRBpcaS.default(as.matrix(data), R = {count}); c(fit$pvar, fit$pvar.SE)"
    return r_job(stack, code, data, FRBpcaS="FRB")


def bylogreg(stack: ExitStack, data: pd.DataFrame) -> Job | None:
    code = "suppressMessages(BYlogreg(as.matrix(data[-1]), data$y))$coefficients"
    return r_job(stack, code, data, BYlogreg="robustbase")


def glmrob(stack: ExitStack, data: pd.DataFrame) -> Job | None:
    return r_job(stack, "coef(glmrob(y ~ ., poisson, data))", data, glmrob="robustbase")


def pylmrob(data: pd.DataFrame) -> Job | None:
    def job() -> np.ndarray:
        from pylmrob import Control, lmrob

        formula = f"y ~ {' + '.join(data.columns.drop('y'))}"
        return lmrob(formula, data, Control(psi="bisquare", method="MM"), seed=1).coef_

    return job if importlib.util.find_spec("pylmrob") else None


def statsmodels(data: pd.DataFrame) -> Job | None:
    def job() -> np.ndarray:
        from statsmodels.robust.resistant_linear_model import RLMDetSMM

        x = np.column_stack([np.ones(len(data)), data.drop(columns="y")])
        with warnings.catch_warnings(action="ignore"):
            return RLMDetSMM(data["y"].to_numpy(), x).fit().params

    return job if importlib.util.find_spec("statsmodels") else None
