"""Models that differ in anything have different digests, and one model always has the same."""

import ast
import importlib
import inspect
import pkgutil
import textwrap

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from cvxpy.expressions.leaf import Leaf
from cvxpy.transforms import indicator
from cvxpy.transforms.partial_optimize import partial_optimize
from cvxpy.utilities.canonical import Canonical
from packaging.version import Version

from distopt import Node
from distopt.model.coarse_fingerprint import coarse_digest
from distopt.model.fingerprint import model_digest
from distopt.model.parts import UNLISTED_DATA
from distopt.model.spelling import name_of
from distopt.model.standard import standard_form

pytestmark = pytest.mark.filterwarnings("ignore:.*sparse CVXPY")

# Each attribute that a leaf takes, with settings that all mean different things.
FLAGS = ("nonneg", "nonpos", "pos", "neg", "complex", "imag")
SHAPES = ("symmetric", "diag", "PSD", "NSD", "hermitian")
ATTRIBUTES = {
    **{name: [True] for name in FLAGS + SHAPES},
    "boolean": [True, [(0,), (0,)], [(0,), (1,)]],
    "integer": [True, [(0,), (0,)], [(0,), (1,)]],
    "sparsity": [([0], [0]), ([1], [1]), ([0, 1], [0, 1]), ([0, 1], [1, 0])],
    "bounds": [[0, 1], [0, 2], [None, 1], [1, None], [np.eye(2), 2]],
}


def digest_of(cost, constraints=()):
    return model_digest(standard_form(0, Node(cp.Minimize(cost), constraints)))


def test_no_attribute_of_a_leaf_is_left_untried():
    taken = set(inspect.signature(Leaf.__init__).parameters) - {"self", "shape", "value"}
    assert taken == set(cp.Variable().attributes) == set(ATTRIBUTES)


def test_every_attribute_counts():
    settings = [{}, *({name: value} for name, values in ATTRIBUTES.items() for value in values)]
    digests = {digest_of(cp.sum_squares(cp.Variable((2, 2), **given))) for given in settings}
    assert len(digests) == len(settings)


def perspective(x, target):
    return cp.perspective(cp.sum_squares(x - target), cp.Variable(nonneg=True))


def support(x, radius):
    inner = cp.Variable(3)
    return cp.suppfunc(inner, [cp.norm(inner) <= radius])(x)


def partial_minimum(x, which):
    inner = [cp.Variable(3), cp.Variable(3)]
    problem = cp.Problem(cp.Minimize(cp.norm1(inner[0] - x) + 2 * cp.norm1(inner[1])))
    return partial_optimize(problem, opt_vars=[inner[which]])


def sparse_bounds(_, top):
    places = ([0, 1], [0, 1])
    low, high = (sp.coo_array((ends, places), (2, 2)) for ends in ([0.0, 0.0], [1.0, top]))
    return cp.sum(cp.Variable((2, 2), sparsity=places, bounds=[low, high]))


def square(x):
    return cp.outer(x, np.arange(3.0))


# A cost of x and of one datum, and values of the datum.
DATA = {
    "slice": (lambda x, key: cp.sum(x[key]), [np.s_[:2], np.s_[1:], np.s_[::2]]),
    "mask or list": (
        lambda x, key: cp.sum(x[key]),
        [np.array([True, True, False]), np.array([1, 1, 0]), [1, 0, 0]],
    ),
    "list or tuple": (lambda x, key: cp.sum(square(x)[key]), [[0, 1], (0, 1), ([0, 1], [0, 1])]),
    "axis": (lambda x, axis: cp.norm(cp.sum(square(x), axis=axis)), [0, 1]),
    "order": (lambda x, order: cp.vec(square(x), order=order)[1], ["C", "F"]),
    "diagonal": (lambda x, k: cp.sum(cp.diag(square(x), k)), [1, -1]),
    "power": (lambda x, p: cp.sum(x**p), [1.5, 2, 3]),
    "norm": (cp.pnorm, [1.5, 3]),
    "huber": (lambda x, M: cp.sum(cp.huber(x, M)), [1, 2]),
    "largest": (cp.sum_largest, [1, 2]),
    "weights": (lambda x, p: -cp.geo_mean(x, p), [[1, 0, 1], [0, 1, 1], [1, 1, 1]]),
    "shape of a constant": (lambda x, shape: cp.dotsort(x, np.ones(shape)), [(1, 2), (2, 1)]),
    "perspective": (perspective, [1.0, 2.0]),
    "value inside a perspective": (lambda x, v: perspective(x, cp.Parameter(value=v)), [1, 2]),
    "value inside a support": (lambda x, v: support(x - cp.Parameter(value=v), 1), [1, 2]),
    "value in bounds": (lambda _, v: cp.Variable(bounds=[cp.Parameter(value=v), 9]), [1, 2]),
    "support": (support, [1.0, 2.0]),
    "partial minimum": (partial_minimum, [0, 1]),
    "indicator": (lambda x, top: indicator([x <= top]), [1, 2]),
    "cone": (lambda x, alpha: indicator([cp.PowCone3D(*x, alpha)]), [0.3, 0.4]),
    "sparse bounds": (sparse_bounds, [1.0, 2.0]),
}


@pytest.mark.parametrize("name", DATA)
def test_every_datum_counts_and_ids_do_not(name):
    cost, values = DATA[name]
    first, again = ([digest_of(cost(cp.Variable(3), value)) for value in values] for _ in range(2))
    assert first == again
    assert len(set(first)) == len(values)


def matrix():
    return cp.Variable((3, 3))


# The coarse and the full digest with cvxpy 1.9.4, of atoms that 1.10 describes in another way.
IN_USERS_FILES = {
    "huber": (lambda x: cp.huber(x, 2), -2231522279221077452, -8956549715831686548),
    "norm1": (cp.norm1, -8895649504137491333, -7772636978658080834),
    "norm_inf": (
        lambda _: cp.norm_inf(matrix(), axis=0),
        -5033145303428768234,
        -2136261669388809704,
    ),
    "geo_mean": (lambda x: -cp.geo_mean(x), -9122666090000764702, -7719901333229294371),
    "weights": (lambda x: -cp.geo_mean(x, [1, 0, 2]), -3620830600923807511, -1888127555059141720),
    "trace": (
        lambda _: cp.trace(np.arange(9.0).reshape(3, 3) @ matrix()),
        -8140041868196301321,
        -1105200231843057676,
    ),
    "support": (lambda x: support(x, 2), 1197023719935203862, -3167744983756946261),
    "perspective": (lambda x: perspective(x, 1), -7296982582630311119, 633551666178213625),
}


@pytest.mark.skipif(Version(cp.__version__) < Version("1.9.4"), reason="it builds other atoms")
@pytest.mark.parametrize("name", IN_USERS_FILES)
def test_digests_outlast_an_upgrade_of_cvxpy(name):
    x, (cost, *digests) = cp.Variable(3), IN_USERS_FILES[name]
    node = standard_form(0, Node(cp.Minimize(cp.sum(cost(x))), [cp.sum(x) == 1]))
    assert [coarse_digest(node), model_digest(node)] == digests


# What cvxpy's classes store that cannot change a model's meaning, other than through what is read.
READ_DIRECTLY = {"args", "_shape", "attributes", "_value", "_callback"}
BOOKKEEPING = {
    *("id", "constr_id", "_name", "_label", "label", "dual_variables", "value", "_eta"),
    *("delta", "gradient", "sample_bounds", "_solve_kwargs", "_value_source_id", "_is_constant"),
}
DERIVED = {
    "Constant": "_boolean _cached_is_pos _herm _imag _nonneg _nonpos _nsd_test _psd_test "
    "_skew_symm _sparse _symm",
    "Leaf": "_sparse_high_fill_in boolean_idx bounds integer_idx num_attributes sparse_idx",
    "Equality": "_expr",
    "Inequality": "_expr",
    "ExpCone": "x y z",
    "PowCone3D": "x y z",
    "PowConeND": "W z",
    "RelEntrConeQuad": "x y z",
    "OpRelEntrConeQuad": "X Y Z",
    "FiniteSet": "expre vec",
    "Power": "approx_error p p_used",
    "PowerApprox": "approx_error p_used w",
    "Pnorm": "approx_error p",
    "PnormApprox": "approx_error p",
    "GeoMean": "approx_error p w",
    "GeoMeanApprox": "approx_error cone_lb cone_num cone_num_over tree w w_dyad",
    "special_index": "_select_mat",
    "one_minus_pos": "_ones",
    "SymbolicQuadForm": "P",
}


def subclasses(kind):
    return {kind}.union(*map(subclasses, kind.__subclasses__()))


def names_on_self(code, context):
    return {
        part.attr
        for part in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(code))))
        if isinstance(part, ast.Attribute)
        and isinstance(part.ctx, context)
        and getattr(part.value, "id", None) == "self"
    }


def unaccounted(kind):
    listed = names_on_self(kind.get_data, ast.Load)
    unlisted = {
        p.split(".")[0] for base in kind.mro() for p in UNLISTED_DATA.get(name_of(base), ())
    }
    derived = DERIVED.get(kind.__name__, "").split()
    return names_on_self(kind, ast.Store).difference(
        listed, unlisted, derived, READ_DIRECTLY, BOOKKEEPING
    )


def test_all_that_cvxpy_stores_in_a_model_is_accounted_for():
    """If this fails, cvxpy has new data. List them in UNLISTED_DATA, or above if they are idle."""
    homes = tuple(f"cvxpy.{name}" for name in ("atoms", "constraints", "expressions", "transforms"))
    for home in homes:
        for module in pkgutil.walk_packages(importlib.import_module(home).__path__, f"{home}."):
            importlib.import_module(module.name)
    kinds = [kind for kind in subclasses(Canonical) if kind.__module__.startswith(homes)]
    assert len(kinds) > 100
    assert {kind.__name__: names for kind in kinds if (names := unaccounted(kind))} == {}


def test_that_audit_notices_a_new_datum():
    class Shifted(cp.abs):
        def __init__(self, x, shift):
            self.shift = shift
            super().__init__(x)

    assert unaccounted(Shifted) == {"shift"}
