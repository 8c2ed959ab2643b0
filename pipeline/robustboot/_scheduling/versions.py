"""A cluster must run the client's code. Any other could give other numbers, or another format."""

from collections.abc import Callable
from functools import cache
from typing import Any

from robustboot._errors import InputError, listing

_CURE = "install the same robustboot everywhere, and restart the cluster"


def _probe() -> Callable[[], str | None]:
    """A local function is pickled by value, so it also runs where robustboot is missing."""

    def installed() -> str | None:
        import hashlib
        from importlib import import_module
        from pathlib import Path

        try:
            packages = [import_module(name) for name in ("robustboot", "robustboot_kernels")]
        except ImportError:
            return None
        # Builds between two releases have one number. What a process has loaded is remembered.
        if not hasattr(packages[0], "_build"):
            digest = hashlib.blake2b(digest_size=4)
            for package in packages:
                for path in sorted(Path(package.__path__[0]).rglob("*.py")):
                    digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
            vars(packages[0])["_build"] = digest.hexdigest()
        return f"{packages[0].__version__} (build {packages[0]._build})"

    return installed


@cache
def version_here() -> str | None:
    return _probe()()


def check_cluster(client: Any) -> None:
    """A worker that does not answer is left to Dask, which will find that it is lost."""
    _check("the scheduler has", client.run_on_scheduler(_probe()))
    versions = client.run(_probe(), on_error="ignore")
    for version in set(versions.values()):
        addresses = [address for address, each in versions.items() if each == version]
        _check(f"the workers {listing(addresses, 3)} have", version)


def _check(who: str, version: str | None) -> None:
    if version != version_here():
        found = "no robustboot" if version is None else f"robustboot {version}"
        raise InputError(f"{who} {found}, and this process has {version_here()}; {_CURE}")


class Stamp:
    """It travels with each task, for the sake of workers that join after the job has begun."""

    def __init__(self, version: str | None = None) -> None:
        self._version = version

    def __reduce__(self) -> tuple[Any, ...]:
        return Stamp, (self._version or version_here(),)

    def check(self) -> None:
        if self._version is not None and self._version != version_here():
            raise InputError(
                f"a worker has robustboot {version_here()}, and the job {self._version}; {_CURE}"
            )
