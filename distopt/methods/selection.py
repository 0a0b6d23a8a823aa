"""Which method a solve takes, and the defaults that follow from it."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from distopt.errors import ModelError
from distopt.methods import AUTO, METHODS, SUCCESSION
from distopt.methods.declaration import Method, Traits
from distopt.options import Options, Request


def requested(options: Mapping[str, Any], caller: str = "solve") -> Request:
    """The options of ``solve``, checked as far as they can be without the model."""
    request = Request.of(options, caller)
    request.check_one_of("method", "auto", *METHODS)
    if request.patience is not None and caller != "online":
        raise ModelError(
            "patience belongs to online(), whose steps must come in time. A solve waits for every "
            "node: leave it out, or simulate late messages with faults=."
        )
    if (method := METHODS.get(request.method)) and (misfit := _misfit(method, request)):
        raise ModelError(misfit)
    return request


def settle(request: Request, traits: Traits) -> Options:
    if request.may_lose_messages and (request.each_slot or traits.has_exact_totals):
        name = "faults" if request.faults else "patience"
        raise ModelError(
            f"each_slot cannot take {name}: for a constraint to hold in a slot, all of its nodes "
            f"must hear each other in that slot. Leave out {name}, or each_slot for it to hold on "
            "average."
        )
    candidates = AUTO if request.method == "auto" else [METHODS[request.method]]
    for method in candidates:
        if not (objection := _misfit(method, request) or method.refusal(traits)):
            break
    else:
        raise ModelError(objection)
    given = {field.name: getattr(request, field.name) for field in fields(request)}
    given |= {n: value for n, value in method.defaults(request, traits).items() if given[n] is None}
    # epsilon is another spelling of V.
    given |= {"method": method.name, "epsilon": None}
    if isinstance(request.solver, str):
        given["solver"] = request.solver.upper()
    elif request.solver is None and request.solver_options:
        given["solver"] = "HIGHS" if traits.has_integers else "CLARABEL"
    return Options(**given)


def successor(request: Request, options: Options, traits: Traits) -> Options | None:
    """The options of the method that may take over, if the request leaves room for one."""
    is_open = request.method == "auto" and options.tol > 0 and request.local_solver is None
    if (
        not is_open
        or _misfit(SUCCESSION.second, request)
        or options.method != SUCCESSION.first.name
    ):
        return None
    second = settle(replace(request, method=SUCCESSION.second.name), traits)
    return replace(second, max_slots=options.max_slots, promised_tol=options.tol)


def _misfit(method: Method, request: Request) -> str | None:
    for owner in METHODS.values():
        for name in owner.own_options:
            if getattr(request, name) and name not in method.own_options:
                return method.reasons.get(name) or (
                    f'{name} belongs to method="{owner.name}". Leave it out, or change the method.'
                )
    return None
