"""For each public name that takes arrays, a use of it that passes all of them.

A case is given `put`, which makes each argument from NumPy data, and returns what the
calls gave. It computes with arrays only inside the functions that it hands to fwref.
"""

import copy
from itertools import islice

import numpy as np
from array_api_compat import array_namespace

import fwref
from fwref.estimators import ConstrainedClassifier, ConstrainedRegressor
from tests.support.problems import classification

A, Y = classification(12, 4, density=0.8)
WEIGHTS, C = np.linspace(1, 2, 12), np.array([0.9, 0.4, -1.0, 0.1])
X0, ROWS, COLS = np.eye(4)[0], [0, 0, 1, 1, 2], [0, 1, 0, 2, 1]
BALL = fwref.L1Ball(2)
CASES = {}
# These take numbers and functions at most, or only come back from a call.
WITHOUT_ARRAYS = {
    *("Comparison", "Finding", "Report", "Certificate", "Interrupted", "Domain"),
    *("Objective", "FixedStep", "Stochastic", "Backtracking", "Step"),
}


class Put:
    """It makes a library's arrays. With `as_lists`, it splits them along one axis."""

    def __init__(self, lib, dtype="float64", as_lists=False):
        self.lib, self.dtype, self._as_lists = lib, dtype, as_lists

    def array(self, values, dtype=None):
        return self.lib.array(values, dtype or self.dtype)

    def __call__(self, values, dtype=None):
        if self._as_lists and np.ndim(values):
            return [self.array(part, dtype) for part in values]
        return self.array(values, dtype)

    def integers(self, values):
        return self(values, "int64")

    def sparse(self, values):
        return (self.lib.sparse if self.lib.has_sparse else self.array)(
            values, self.dtype
        )

    def twin(self, value):
        """Return a deep copy, if the library can make one of all its arrays."""
        can_copy = self.lib.pickles and not self.lib.name.startswith("torch")
        return copy.deepcopy(value) if can_copy else value

    def result(self, array):
        """Give what a user's function has computed the same form."""
        return [array[i] for i in range(array.shape[0])] if self._as_lists else array


def case(*names):
    return lambda function: CASES.setdefault(names, function)


def distance(put, target=C):
    """‖x − target‖² and its gradient, with no product that a precision would change."""
    c = put.array(target)

    def fun(x):
        error = x - c
        return array_namespace(x).sum(error * error), error + error

    return fun


def use_of_objective(f, put):
    result = fwref.minimize(f, BALL, put(X0))
    return f(put(X0)), put.twin(f).gradient(put(X0)), f.lipschitz(), result.x


def linear_model(kind):
    def use(put):
        options = {"l2": put(0.1), "sample_weight": put(WEIGHTS), "intercept": True}
        dense, sparse = (kind(M, put(Y), **options) for M in (put(A), put.sparse(A)))
        return *use_of_objective(dense, put), *use_of_objective(sparse, put)

    return use


for name in "Logistic", "LeastSquares", "Huber":
    case(name)(linear_model(getattr(fwref, name)))


@case("LinearModel", "Loss")
def own_loss(put):
    class Squares:
        def value(self, z, y):
            return put.result((z - y) * (z - y))

        def derivative(self, z, y):
            return put.result((z - y) + (z - y))

    f = fwref.LinearModel(put(A), put(Y), Squares(), sample_weight=put(WEIGHTS))
    return f(put(X0)), fwref.minimize(f, BALL).x


@case("Quadratic")
def quadratic(put):
    dense, sparse = (fwref.Quadratic(M(A.T @ A), put(C)) for M in (put, put.sparse))
    return *use_of_objective(dense, put), *use_of_objective(sparse, put)


@case("MatrixCompletion", "LowRank")
def completion(put):
    rows, cols, start = put.integers(ROWS), put.integers(COLS), put(np.eye(3) / 3)
    f = fwref.MatrixCompletion(rows, cols, put([2, 1, 1, 0.5, 3]), (3, 3))
    x = put.twin(fwref.minimize(f, fwref.NuclearBall(2), start).x)
    report = fwref.check_gradient(f, x)
    return x.predict(rows, cols), x.to_dense(), x.svd()[1][:1], f(x), report.passed


def feasible_set(make, shape=(4,)):
    target = np.sin(np.arange(1, 1 + np.prod(shape))).reshape(shape)

    def use(put):
        domain = put.twin(make(put))
        atom, fun = domain.lmo(put(target)), distance(put, target)
        result = fwref.minimize(fun, domain, atom, jac=True)
        found = [atom, domain.contains(put(target)), result.x]
        if not isinstance(domain, fwref.ConvexHull | fwref.Polytope):
            found.append(domain.project(put(target)))
        for each in (put.twin(result), result) if result.active_set else ():
            active = each.active_set
            found += [
                put.lib.owns(a, put.dtype) for a in (active.atoms, active.weights)
            ]
        return found

    return use


def polytope(put):
    rows = put.sparse([[1, 0, 1, 1]]), put([2]), put([[1, -1, 0, 0]]), put([0])
    by_pair = fwref.Polytope(*rows, bounds=(put([0, 0, 0, 0])[0], put(1)))
    assert by_pair == fwref.Polytope(*rows, bounds=put([[0, 1]] * 4))
    return by_pair


def groups(put):
    by_indices = fwref.GroupL1Ball([put.integers([0, 3]), put.integers([1, 2])], put(1))
    assert by_indices == fwref.GroupL1Ball(put.integers([0, 1, 1, 0]))
    return by_indices


for name, *how in [
    ("L1Ball", lambda put: fwref.L1Ball(put(1))),
    ("Simplex", lambda put: fwref.Simplex(put(1))),
    ("CappedSimplex", lambda put: fwref.CappedSimplex(put([0.5, 0.25, 0.5, 1]))),
    ("L2Ball", lambda put: fwref.L2Ball(put(1))),
    ("LpBall", lambda put: fwref.LpBall(put(3), put(1))),
    ("Box", lambda put: fwref.Box(put([0, -1, 0, -0.5]), put(0.5))),
    ("KSparse", lambda put: fwref.KSparse(put.integers(2), put(0.5))),
    ("GroupL1Ball", groups),
    ("ConvexHull", lambda put: fwref.ConvexHull(put(A[:5]))),
    ("NuclearBall", lambda put: fwref.NuclearBall(put(1)), (2, 2)),
    ("Spectrahedron", lambda put: fwref.Spectrahedron(put(1)), (2, 2)),
    ("Fantope", lambda put: fwref.Fantope(put.integers(1)), (2, 2)),
    ("Birkhoff", lambda put: fwref.Birkhoff(), (2, 2)),
    ("Transport", lambda put: fwref.Transport(put([1, 1]), put([0.5, 1.5])), (2, 2)),
    ("Polytope", polytope),
    ("Product", lambda put: fwref.Product([(BALL, 2), fwref.Box(put([0, 0]), 1)])),
]:
    case(name)(feasible_set(*how))


@case("minimize", "Result", "certify", "SparseAtom")
def own_function_and_lmo(put):
    fun, one = distance(put), put.array(1)
    jac = lambda x: put.result(fun(x)[1])  # noqa: E731
    value = lambda x: fun(x)[0]  # noqa: E731

    def lmo(gradient):
        return fwref.SparseAtom([array_namespace(gradient).argmin(gradient)], [one])

    limits = {"tol": put(1e-4), "delta": put(1), "max_iter": put.integers(99)}
    first = fwref.minimize(value, lmo, put(X0), jac=jac, method="away", **limits)
    hessp = lambda x, v: put.result(v + v)  # noqa: E731
    second = fwref.minimize(value, fwref.Simplex(), first, jac=jac, hessp=hessp)
    gaps = [fwref.certify(value, lmo, x, jac=jac).gap for x in (put(X0), first)]
    return first.x, put.twin(first).active_set.weights, second.x, *gaps


@case("iterate", "State", "Generic", "Method", "inner")
def own_methods(put):
    fun, one, atom = distance(put), put.array(1), put(np.eye(4)[1])

    def algorithm(f, domain, x, step_size, L, epsilon, delta):
        d = -(x - atom)
        g = -fwref.inner(f.gradient(x), d) + 0 * fwref.inner(x, atom)
        gamma, L = step_size(f, d, x, g, L, 1.0)
        yield fwref.Step("fw", d, g, 1.0, gamma, L, x + gamma * d)

    found = []
    generic = fwref.Generic(lambda x, g: (put.result(BALL.lmo(g) - x), one))
    for method in generic, fwref.Method(algorithm):
        states = fwref.iterate(fun, BALL, put(X0), jac=True, method=method)
        for state in [*islice(states, 2)]:
            found += [put.twin(state).x, state.fun, state.gap]
    return found


@case("minimize_batch", "BatchResult")
def batch(put):
    def fun(X, targets):
        error = X - targets
        return array_namespace(X).sum(error * error, axis=1), error + error

    starts, targets = put([X0, X0]), put([C, -C])
    own = fwref.minimize_batch(fun, BALL, starts, args=(targets,), jac=True)
    objectives = (
        fwref.Logistic(put(A), put([Y, -Y]), sample_weight=put([WEIGHTS] * 2)),
        fwref.Quadratic(put([A.T @ A] * 2), targets),
    )
    others = [fwref.minimize_batch(f, BALL, own) for f in objectives]
    return [part for each in (own, *others) for part in (each.x, each.fun)]


@case("Trace", "check", "compare", "check_run")
def checks_of_a_run(put):
    run = {"fun": fwref.LeastSquares(A, Y), "domain": BALL, "method": "away"}
    xs = [state.x for state in islice(fwref.iterate(**run), 6)]
    trace = fwref.minimize(**run, max_iter=5, trace=True).trace
    columns = {name: put(trace[name]) for name in trace if name != "kind"}
    f = run["fun"] = fwref.LeastSquares(put(A), put(Y))
    own = {"fun": lambda x: (f(x), f.gradient(x)), "jac": True}
    return (
        fwref.Trace(columns)["f"].tolist(),
        fwref.check(columns, method="away", L=put(9), n_atoms=put.integers(8)).passed,
        fwref.compare(columns, columns).t is None,
        fwref.check_run(**run, iterates=put(xs), trace=columns).passed,
        fwref.check_run(**run, iterates=put.sparse(xs)).passed,
        fwref.check_run(**run | own, iterates=put(xs)).passed,
    )


@case("check_gradient", "check_lmo", "primal_dual_gaps")
def checks_of_oracles(put):
    fun, points = distance(put), [put(X0)]
    conjugate = lambda u: array_namespace(u).sum(u * u)  # noqa: E731
    gaps = fwref.primal_dual_gaps(
        fun, BALL, put(X0), jac=True, conjugate=conjugate, max_iter=2
    )
    return (
        fwref.check_gradient(fun, put(X0)).passed,
        fwref.check_lmo(BALL, put(X0), points=points, gradients=[put(C)]).passed,
        gaps.tolist(),
    )


def estimator(kind, y, methods):
    def use(put):
        found = []
        for X in put.array(A), put.sparse(A):
            model = kind(BALL, l2=0.1, warm_start=True).fit(X, put(y), put(WEIGHTS))
            model = put.twin(model).fit(X, put(y), put(WEIGHTS))
            found += [model.coef_, model.score(X, put(y), put(WEIGHTS))]
            found += [getattr(model, method)(X) for method in methods.split()]
        return found

    return use


case("ConstrainedRegressor")(estimator(ConstrainedRegressor, Y, "predict"))
case("ConstrainedClassifier")(
    estimator(
        ConstrainedClassifier,
        np.arange(12) % 3,
        "predict decision_function predict_proba predict_log_proba",
    )
)
