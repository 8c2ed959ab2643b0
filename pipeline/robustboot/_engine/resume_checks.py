"""Whether a job continues the one in a store and, if not, how it differs."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from robustboot._errors import InputError, listing
from robustboot._paths import Location

_MAY_RISE = ("replicates", "runs")
_MAY_GAIN = ("analyses", "designs")
_CURE = "; choose another store, or replace this one with overwrite=True or --overwrite"


def check_same_job(location: Location, stored: Mapping[str, Any], new: Mapping[str, Any]) -> None:
    """A job may have more replicates; a campaign also more runs, designs and analyses."""
    old_job, job = stored["job"], json.loads(json.dumps(new["job"]))
    is_campaign = "designs" in job and "designs" in old_job
    for name in _MAY_RISE:
        before, now = old_job.get(name), job.get(name)
        keeps_enough = name == "runs" or job["keep"] == "replicates"
        if before is not None and now is not None and now > before and keeps_enough:
            job[name] = before
    for name in _MAY_GAIN if is_campaign else ():
        job[name] = {key: value for key, value in job[name].items() if key in old_job[name]}
    identity = ("seed", "weight_stream_version")
    before = {name: stored[name] for name in identity} | old_job
    _refuse(location, before, {name: new[name] for name in identity} | job)
    if not is_campaign and list(old_job["analyses"]) != list(job["analyses"]):
        _refuse(location, {"analyses": [*old_job["analyses"]]}, {"analyses": [*job["analyses"]]})


def check_same_data(location: Location, stored: Mapping[str, Any], new: Mapping[str, Any]) -> None:
    before, now = stored["fingerprint"], new["fingerprint"]
    if "designs" not in stored["job"]:
        _check_same_rows(location, "the data", before, now)
        return
    for design, fingerprint in before.items():
        if fingerprint is not None:
            _check_same_rows(
                location,
                f"the generated data of {design!r}",
                fingerprint,
                now[design] or {"rows": 0},
            )


def _check_same_rows(location: Location, what: str, before: Any, now: Any) -> None:
    if before == now:
        return
    if before.get("grid") != now.get("grid"):
        change = f"their grid was {dict(before['grid'])} and now is {dict(now['grid'])}"
    elif before["rows"] != now["rows"]:
        change = f"they had {before['rows']:,} rows and now have {now['rows']:,}"
    elif changed := _changed(before["columns"], now["columns"]):
        change = f"the values differ in {listing(changed)}"
    else:
        changed = _changed(before["orders"], now["orders"])
        what_moved = "the columns" if "." in changed else f"the levels of {listing(changed)}"
        change = f"{what_moved} are in another order"
    raise InputError(f"{what} have changed since {location} was written: {change}{_CURE}")


def _changed(before: dict[str, str], now: dict[str, str]) -> list[str]:
    return [name for name in before | now if before.get(name) != now.get(name)]


def _refuse(location: Location, before: Any, now: Any) -> None:
    if differences := list(_differences(before, now, ())):
        raise InputError(f"{location} holds a different job: {'; '.join(differences[:3])}{_CURE}")


def _differences(before: Any, now: Any, path: tuple[str, ...]) -> Iterator[str]:
    if isinstance(before, dict) and isinstance(now, dict):
        for key in before | now:
            if key not in now or key not in before:
                side = "the store" if key in before else "this job"
                yield f"only {side} has {'.'.join((*path, key))}"
            else:
                yield from _differences(before[key], now[key], (*path, key))
    elif before != now:
        yield f"{'.'.join(path)} is {before!r} there and {now!r} here"
