"""Past a limit, a job is refused at once and before it allocates."""

import json
import subprocess
import sys

import pytest

SCRIPT = """
import json, resource, sys, time
resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
import numpy as np, pandas as pd, robustboot as rb

rng, rows = np.random.default_rng(0), np.arange(300_000)
data = pd.DataFrame({"y": rng.random(len(rows)), "x": rng.random(len(rows)), "n": rows})
data = data.assign(id=data["n"].map("r{}".format), a=rows % 400, b=rows % 401, c=rows % 40)
wide = pd.DataFrame(rng.random((50, 700))).add_prefix("x").assign(y=1.0)
campaign = {"data": {"generator": "linear"}, "analysis": [{"model": "y ~ ."}]}
outcomes = {}
for job in json.load(sys.stdin):
    start = time.process_time()
    try:
        message = repr(eval(job))
    except rb.InputError as error:
        message = str(error)
    outcomes[job] = message, time.process_time() - start
json.dump(outcomes, sys.stdout)
"""

JOBS = {
    "rb.fit(data, 'y ~ id')": "if it is an ID, leave it out",
    "rb.fit(data[:200], 'y ~ id')": "if it is an ID, leave it out",
    "rb.fit(data, 'y ~ C(n)')": "if it is an ID, leave it out",
    "rb.fit(data, 'y ~ C(n + 1)')": "too many for a factor",
    "rb.fit(data, 'y ~ C(a) * C(b) * C(c)')": "remove terms or merge factor levels",
    "rb.fit(data, 'y ~ C(a) * poly(x, 9)')": "remove terms or merge factor levels",
    "rb.fit(data, 'y ~ poly(x, 100000)')": "remove terms",
    "rb.fit(data, 'y ~ bs(x, df=100000)')": "remove terms",
    "rb.fit(wide, 'y ~ .')": "remove terms",
    "rb.fit(wide, 'y ~ (.) ** 3')": "remove terms",
    "rb.fit(data, 'y ~ x', by='id')": "use coarser columns",
    "rb.bootstrap(data, 'y ~ x', replicates=10**12)": "must be from 0 to 10,000,000",
    "rb.bootstrap(data, 'y ~ x', replicates=10**7, by='a')": "give it a store",
    "rb.bootstrap(data, 'y ~ C(c)', replicates=7 * 10**6)": "give it a store",
    "rb.run(campaign | {'runs': 10**8, 'replicates': 10**7})": "ask for less",
    "rb.run(campaign | {'grid': dict.fromkeys(['n', 'p'], [*range(9999)])})": "over the limit",
}


@pytest.fixture(scope="module")
def outcomes():
    if sys.platform != "linux":
        pytest.skip("only Linux enforces a cap on the address space")
    command = [sys.executable, "-c", SCRIPT]
    done = subprocess.run(
        command, input=json.dumps(list(JOBS)), capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("job", JOBS)
def test_a_refusal_within_seconds_and_2_gb(outcomes, job):
    message, seconds = outcomes[job]
    assert JOBS[job] in message
    assert seconds < 5
