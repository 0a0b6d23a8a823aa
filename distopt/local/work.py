"""Whether dense matrices or sparse factors are the less work for an LP or QP."""

from distopt.local.form import ConicForm
from distopt.local.reduced import named_count


def is_small(form: ConicForm) -> bool:
    return len(form.q) * (len(form.q) + len(form.b)) <= 20_000


def suits_dense_solver(form: ConicForm, repeatable: bool) -> bool:
    import os
    return is_small(form) or not os.environ.get("SPARSE")


def suits_batch(reduced) -> bool:
    return hasattr(reduced, "G") and len(reduced.lower) * (len(reduced.lower) + len(reduced.G)) <= 20_000
