"""Methods by name."""

from collections.abc import Mapping

from robustboot._errors import InputError, listing
from robustboot._methods.base import Method
from robustboot._methods.cross_validation import CrossValidation
from robustboot._methods.frb_refit import FRB, Refit
from robustboot._methods.ifb import IFB
from robustboot._methods.wild_residual import Residual, Wild
from robustboot._methods.winsorized import Winsorized
from robustboot._models.base import Model
from robustboot._options import from_description

METHODS: dict[str, type[Method]] = {
    method.kind: method for method in (FRB, Refit, Residual, Wild, IFB, Winsorized, CrossValidation)
}
"""The first is the default."""


def as_method(method: object) -> Method:
    if isinstance(method, Method):
        return method
    if isinstance(method, str | Mapping):
        description = {"kind": method} if isinstance(method, str) else method
        return from_description("method", METHODS, description)
    raise InputError(f"method must be a name or an object such as rb.FRB(), not {method!r}")


def check_applies(method: Method, model: Model) -> None:
    if not method._applies_to(model):
        fitting = [kind for kind, each in METHODS.items() if each._applies_to(model)]
        reason = ", whose rows do not count alike" if model._weighs_rows else ""
        raise InputError(
            f"the method {method.kind!r} does not apply to {model}{reason}; "
            f"use one of {listing(fitting)}"
        )
