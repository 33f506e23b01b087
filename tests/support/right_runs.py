"""Random runs of the fresh solver with no mistake: a checker must pass them all."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment, linprog
from scipy.special import expit

import fwref
from tests.support.fresh_solver import solve

SETS = (
    "L1Ball",
    "Simplex",
    "Simplex at most",
    "L2Ball",
    "LpBall",
    "Box",
    "KSparse",
    "GroupL1Ball",
    "ConvexHull",
    "NuclearBall",
    "Spectrahedron",
    "Birkhoff",
    "Product",
)
OBJECTIVES = ("least squares", "distance", "quadratic", "logistic", "huber", "softmax")
NONCONVEX_OBJECTIVES = ("indefinite", "cauchy")


@dataclass
class RightRun:
    description: str
    fun: object
    domain: object
    iterates: np.ndarray
    columns: dict
    options: dict


def pick(rng, *options):
    return options[rng.integers(len(options))]


def argmin_with(tie, rng):
    def argmin(scores):
        tied = np.flatnonzero(scores == scores.min())
        if tie == "random":
            return tied[rng.integers(tied.size)]
        return tied[0 if tie == "first" else -1]

    return argmin


def unit(vector, p=2):
    """Scale to norm 1. Every point minimizes a zero gradient, so any will do."""
    if not vector.any():
        return np.eye(vector.size)[0]
    vector = vector / np.abs(vector).max()
    return vector / np.linalg.norm(vector, p)


def draw_set(rng, name, radius, tie, integer):
    """Return a built-in set, an independent LMO for it, and the shape of x."""
    n = int(rng.integers(3, pick(rng, 8, 16, 31)))
    shape = (n,)
    tie_rng = np.random.default_rng(rng.integers(2**32))
    argmin = argmin_with(tie, tie_rng)

    def order(size):
        if tie == "random":
            return tie_rng.permutation(size)
        return np.arange(size)[:: 1 if tie == "first" else -1]

    def downhill(g):
        return np.where(g < 0 if tie == "first" else g <= 0, 1.0, -1.0)

    def among(atoms):
        return lambda g: atoms[argmin(atoms @ g)]

    axes = radius * np.eye(n)
    match name:
        case "L1Ball":
            domain, lmo = fwref.L1Ball(radius), among(np.vstack([axes, -axes]))
        case "Simplex":
            domain, lmo = fwref.Simplex(radius), among(axes)
        case "Simplex at most":
            domain = fwref.Simplex(radius, at_most=True)
            lmo = among(np.vstack([axes, np.zeros(n)]))
        case "ConvexHull":
            size = (rng.integers(3, 2 * n + 1), n)
            atoms = rng.integers(-2, 3, size) if integer else rng.normal(size=size)
            atoms = radius * np.vstack([atoms, atoms[:1]] if integer else [atoms])
            domain, lmo = fwref.ConvexHull(atoms), among(atoms)
        case "L2Ball" | "LpBall":
            p = 2 if name == "L2Ball" else pick(rng, 1.3, 1.5, 3.0, 6.0)
            domain = fwref.L2Ball(radius) if p == 2 else fwref.LpBall(p, radius)

            def lmo(g):
                return radius * unit(-np.sign(g) * np.abs(unit(g)) ** (1 / (p - 1)), p)

        case "Box":
            lower = radius * pick(rng, np.zeros(n), -np.ones(n), rng.normal(size=n))
            upper = lower + radius * (2 if integer else rng.uniform(0.5, 2, n))
            domain = fwref.Box(lower, upper)

            def lmo(g):
                return np.where(downhill(g) > 0, upper, lower)

        case "KSparse":
            k = int(rng.integers(1, min(n, 6)))
            domain = fwref.KSparse(k, radius)

            def lmo(g):
                visit = order(n)
                top = visit[np.argsort(-np.abs(g[visit]), kind="stable")[:k]]
                atom = np.zeros(n)
                atom[top] = radius * downhill(g[top])
                return atom

        case "GroupL1Ball":
            groups = np.array_split(rng.permutation(n), rng.integers(2, min(n, 6)))
            domain = fwref.GroupL1Ball([group.tolist() for group in groups], radius)

            def lmo(g):
                group = groups[argmin(-np.array([g[i] @ g[i] for i in groups]))]
                atom = np.zeros(n)
                atom[group] = radius * unit(-g[group])
                return atom

        case "NuclearBall":
            shape = (int(rng.integers(2, 6)), int(rng.integers(2, 7)))
            domain = fwref.NuclearBall(radius)

            def lmo(g):
                left, _, right = np.linalg.svd(g)
                return -radius * np.outer(left[:, 0], right[0])

        case "Spectrahedron":
            shape, domain = (int(rng.integers(2, 6)),) * 2, fwref.Spectrahedron(radius)

            def lmo(g):
                lowest = np.linalg.eigh(g + g.T)[1][:, 0]
                return radius * np.outer(lowest, lowest)

        case "Birkhoff":
            shape, domain = (int(rng.integers(2, 6)),) * 2, fwref.Birkhoff()

            def lmo(g):
                visit = order(len(g))
                rows, cols = linear_sum_assignment(g[visit])
                atom = np.zeros(shape)
                atom[visit[rows], cols] = 1
                return atom

        case "Polytope":
            n = min(n, 6)
            shape, rows = (n,), rng.integers(1, 4, (2, n)).astype(float)
            limits, bounds = radius * rows.sum(axis=1) / 2, (0, radius)
            domain = fwref.Polytope(rows, limits, bounds=bounds)
            # HiGHS's default tolerance would make the LMO inexact.
            tight = {"dual_feasibility_tolerance": 1e-10}

            def lmo(g):
                return linprog(unit(g), rows, limits, bounds=bounds, options=tight).x

        case "Product":
            blocks = []
            while len(blocks) < 2:
                kind = pick(rng, "L1Ball", "Simplex", "Box", "L2Ball")
                block = draw_set(rng, kind, radius, tie, integer)
                if block[2][0] <= 15:
                    blocks.append(block)
            (_, first, (split,)), (_, second, (rest,)) = blocks
            shape = (split + rest,)
            domain = fwref.Product([(part, size) for part, _, size in blocks])

            def lmo(g):
                return np.concatenate([first(g[:split]), second(g[split:])])

    return domain, lambda g: lmo(np.asarray(g, np.float64)), shape


def draw_design(rng, n, data):
    size = (int(rng.integers(max(2, n // 2), 2 * n + 4)), n)
    A = rng.normal(size=size)
    match data:
        case "integer":
            A = rng.integers(-2, 3, size).astype(float)
            A[0, 0] = 1  # never all zero
        case "duplicated columns":
            A[:, n // 2 : 2 * (n // 2)] = A[:, : n // 2]
        case "zero column":
            A[:, rng.integers(n)] = 0
        case "symmetric":
            A = np.eye(n) + pick(rng, 0.0, 0.5)
        case "ill conditioned":
            A *= np.logspace(0, -2, n)
    return A


def draw_objective(rng, name, target, data, x_scale, f_scale, dtype):
    """Return f on flat vectors, a maker of its built-in twin or None, and a valid L.

    `target` is about where f is least without constraints, in units of `x_scale`.
    """
    n = target.size
    A = np.eye(n) if name == "distance" else draw_design(rng, n, data)
    m = len(A)
    curvature = np.linalg.norm(A, 2) ** 2 / m
    lipschitz = 1.001 * curvature * f_scale / x_scale**2
    noise = 0 if data in ("integer", "symmetric") else pick(rng, 0, 0.1)
    b = A @ target + noise * rng.normal(size=m)

    if name in ("quadratic", "indefinite"):
        Q = A.T @ A / m - (name == "indefinite") * 0.3 * curvature * np.eye(n)
        c = (-Q @ target * f_scale / x_scale).astype(dtype)
        Q = ((Q + Q.T) / 2 * f_scale / x_scale**2).astype(dtype)

        def quadratic(x):
            product = Q @ x
            return x @ product / 2 + c @ x, product + c

        return quadratic, partial(fwref.Quadratic, Q, c), lipschitz

    if name in ("least squares", "distance"):
        A = (A * f_scale**0.5 / x_scale).astype(dtype)
        b = (b * f_scale**0.5).astype(dtype)

        def least_squares(x):
            residual = A @ x - b
            return residual @ residual / (2 * m), A.T @ residual / m

        return least_squares, partial(fwref.LeastSquares, A, b), lipschitz

    A, b = (A / x_scale).astype(dtype), b.astype(dtype)
    labels = np.where(b > 0, 1, -1).astype(dtype)
    labels[:2] = 1, -1  # the built-in objective needs both
    # The ridge gives matching pursuit a minimum to reach.
    ridge = 1 / (m * x_scale**2) if name in ("logistic", "softmax") else 0.0

    def loss(z):
        error = z - b
        if name == "logistic":
            return np.logaddexp(0, -labels * z).sum(), -labels * expit(-labels * z)
        if name == "huber":
            clipped = error.clip(-1, 1)
            return clipped @ (error - clipped / 2), clipped
        if name == "cauchy":
            return np.log1p(error**2).sum() / 2, error / (1 + error**2)
        total = np.logaddexp.reduce(error)
        return total, np.exp(error - total)

    def linear_model(x):
        total, slopes = loss(A @ x)
        value, gradient = total / m + ridge * (x @ x) / 2, A.T @ slopes / m + ridge * x
        return f_scale * value, f_scale * gradient

    twins = {
        "logistic": partial(fwref.Logistic, A, labels, ridge),
        "huber": partial(fwref.Huber, A, b),
    }
    twin = twins.get(name) if f_scale == 1 else None
    return linear_model, twin, lipschitz + f_scale * ridge


def draw_combination(rng, lmo, shape, equal):
    """Return up to five distinct atoms, each with a weight."""
    atoms = []
    for _ in range(rng.integers(2, 6)):
        atom = lmo(rng.normal(size=shape))
        if not any(np.allclose(atom, known, atol=0) for known in atoms):
            atoms.append(atom)
    weights = np.ones(len(atoms)) if equal else rng.uniform(0.1, 1, len(atoms))
    return list(zip(atoms, weights / weights.sum(), strict=True))


def point_of(combination):
    return sum(weight * atom for atom, weight in combination)


def draw_step(rng, method, lipschitz):
    """Return the rule's name, its constants, and the rule as fwref takes it."""
    others = ("beck", "fixed", "exact") + (
        () if method == "mp" else ("open_loop", "dunn")
    )
    step = "backtracking" if rng.random() < 0.55 else pick(rng, *others)
    constants, option = {}, step
    if step == "fixed":
        constants["lipschitz"] = float(lipschitz * pick(rng, 1, 1, 3))
        option = fwref.FixedStep(constants["lipschitz"])
    if step in ("backtracking", "beck"):
        constants["first_estimate"] = pick(
            rng, "finite difference", "tiny", "huge", "one"
        )
    if step == "backtracking":
        constants["pick_m"] = pick(rng, "lowest", "highest", "interpolated", "random")
        if rng.random() < 0.4:
            eta, tau = pick(rng, 0.1, 0.5, 0.99, 1.0), pick(rng, 1.2, 1.5, 2.0, 10.0)
            constants |= {"eta": eta, "tau": tau}
            option = fwref.Backtracking(eta, tau)
    return step, constants, option


def right_run(seed):
    """Draw a right run of at least one step. The same seed gives the same run."""
    rng = np.random.default_rng(seed)
    while True:
        run = draw_run(rng, seed)
        if len(run.iterates) > 1:
            return run


def draw_run(rng, seed):
    method = pick(rng, "fw", "away", "pairwise", "mp")
    set_name = "Polytope" if rng.random() < 0.015 else pick(rng, *SETS)
    dtype = pick(rng, np.float64, np.float64, np.float64, np.float32)
    x_scale, f_scale = (
        10.0 ** int(pick(rng, 0, rng.integers(-k, k + 1))) for k in (3, 6)
    )
    if set_name == "Birkhoff":
        x_scale = 1.0
    tied_data = ("integer", "duplicated columns", "zero column", "symmetric")
    data = pick(rng, "gaussian", "gaussian", "ill conditioned", *tied_data)
    regular = data in ("integer", "symmetric")
    tie = pick(rng, "first", "last", "random")
    radius = x_scale * pick(rng, 1.0, 1.0, 2.0, 0.7)
    domain, lmo, shape = draw_set(rng, set_name, radius, tie, regular)

    optimum = pick(rng, "outside", "outside", "on a face", "inside")
    if optimum == "outside":
        target = rng.integers(-2, 3, shape) if regular else 2 * rng.normal(size=shape)
    else:
        n_mixed = 8 if optimum == "inside" and set_name != "Polytope" else 1
        mixed = [draw_combination(rng, lmo, shape, regular) for _ in range(n_mixed)]
        target = np.mean([point_of(part) for part in mixed], axis=0) / x_scale
    # An indefinite quadratic has no minimum over a span.
    nonconvex = ("cauchy",) if method == "mp" else NONCONVEX_OBJECTIVES
    objective = pick(rng, *OBJECTIVES, *nonconvex)
    flat_fun, twin, lipschitz = draw_objective(
        rng, objective, target.ravel(), data, x_scale, f_scale, dtype
    )

    def fun(x):
        value, gradient = flat_fun(np.ravel(x))
        return value, gradient.reshape(shape)

    start_kind = pick(rng, "vertex", "vertex", "combination", "point as atom")
    start = draw_combination(rng, lmo, shape, regular)
    if start_kind != "combination":
        start = [(start[0][0] if start_kind == "vertex" else point_of(start), 1.0)]

    step, choices, step_option = draw_step(rng, method, lipschitz)
    if step == "exact" and objective == "cauchy":
        # Along a line it has several stationary points, so the step is ambiguous.
        step = step_option = "backtracking"
    delta = pick(rng, 0.3, 0.5, 0.9) if rng.random() < 0.15 else 1.0
    choices |= {
        "away_tie": pick(rng, "first", "last", "random"),
        "direction_tie": pick(rng, "forward", "away"),
        "carry": pick(rng, "step", "step", "combination", "weights"),
        "renormalize": pick(rng, False, False, True),
        "delta": delta,
        "inexact_away": delta < 1 and pick(rng, False, True),
    }
    steps = pick(rng, 1, 3, 10, 30, 60, 100, 200, 400)
    if set_name == "Polytope":
        steps = min(steps, 10)
    tol = pick(rng, 0.0, f_scale * 10.0 ** -int(rng.integers(2, 9)))
    run = solve(
        fun,
        lmo,
        start,
        method,
        steps,
        step=step,
        tol=tol,
        dtype=dtype,
        seed=seed,
        **choices,
    )

    iterates, printed = run.iterates, None
    if rng.random() < 0.25:
        printed = pick(rng, "%.6g", "%.10e", *(["%.6f"] if x_scale == 1 else []))
        numbers = [float(printed % entry) for entry in iterates.ravel().tolist()]
        iterates = np.reshape(numbers, iterates.shape)

    # A rule has no column for what it never computes.
    absent = {
        "fixed": ("n_checks",),
        "dunn": ("lipschitz",),
        "exact": ("lipschitz", "n_checks"),
        "open_loop": ("lipschitz", "n_checks"),
    }.get(step, ())
    columns = {
        name: column for name, column in run.columns.items() if name not in absent
    }
    options = {
        "method": method,
        "step": step_option,
        "tol": run.claimed_gap,
        "delta": delta,
    }
    built_in_fun = twin is not None and len(shape) == 1 and rng.random() < 0.4
    if not built_in_fun:
        options["jac"] = True
    callable_lmo = rng.random() < 0.2
    description = (
        f"seed {seed}: {method}, {step}, {len(iterates) - 1} steps, {dtype.__name__}, "
        f"printed {printed}; {set_name} {shape}, callable LMO {callable_lmo}, "
        f"{tie} of ties; {objective}, built-in {built_in_fun}, {data} data, "
        f"target {optimum}; x scale {x_scale:g}, f scale {f_scale:g}; "
        f"start {start_kind}; claimed gap {run.claimed_gap}; {choices}"
    )
    return RightRun(
        description,
        twin() if built_in_fun else fun,
        lmo if callable_lmo else domain,
        iterates,
        columns,
        options,
    )
