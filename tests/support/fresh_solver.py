"""A second reading of the paper in plain NumPy, with mistakes to switch on.

It shares no code with fwref, so a check that passes on it was not fitted to it.
"""

from dataclasses import dataclass

import numpy as np

EVERY = ("fw", "away", "pairwise", "mp")
HULL = ("fw", "away", "pairwise")
ACTIVE = ("away", "pairwise")
AWAY, PAIRWISE, MP = ("away",), ("pairwise",), ("mp",)

MISTAKES = {
    # The gradient
    "gradient lags one step": EVERY,
    "gradient of the first trial point": EVERY,
    "gradient buffer never zeroed": EVERY,
    "gradient has momentum": EVERY,
    "gradient lacks its last entry": EVERY,
    "gradient has a ridge term that f lacks": EVERY,
    "gradient doubled": EVERY,
    "gradient entries clipped": EVERY,
    "gradient by coarse differences": EVERY,
    # The LMO
    "lmo radius too small": HULL,
    "lmo radius too large": HULL,
    "lmo skips the first entry": EVERY,
    "lmo loses the signs": EVERY,
    "lmo given gradient minus x": EVERY,
    "lmo answer reused once": EVERY,
    "lmo skipped while an active atom descends": ACTIVE,
    "lmo not symmetrized": MP,  # harmless on a symmetric set
    # The direction
    "away atom by argmin": ACTIVE,
    "away atom by absolute score": ACTIVE,
    "away atom by weighted score": ACTIVE,
    "away atom is the oldest": ACTIVE,
    "away test reversed": AWAY,
    "away test on unit directions": AWAY,
    "away test forgets x": AWAY,
    "away step goes pairwise": AWAY,
    "direction is the atom": ("fw",),
    "direction subtracts x": MP,
    # gamma_max
    "away cap is the weight": AWAY,
    "away cap divides by one plus weight": AWAY,
    "away cap inverted": AWAY,
    "away cap kept for the next step": AWAY,
    "pairwise cap from the away formula": PAIRWISE,
    "pairwise cap from the smallest weight": PAIRWISE,
    "cap has a safety margin": HULL,
    # The weights
    "repeated atom stored twice": ACTIVE,
    "repeated atom overwrites its weight": ACTIVE,
    "empty atom stays active": ACTIVE,
    "light atoms pruned": ACTIVE,
    "weights take the first trial step": ACTIVE,
    "forward step does not shrink weights": AWAY,
    "away step does not grow weights": AWAY,
    "pairwise step shrinks all weights": PAIRWISE,
    "pairwise step keeps the away weight": PAIRWISE,
    # The line search
    "model lacks the half": EVERY,
    "model has gamma unsquared": EVERY,
    "model adds the linear term": EVERY,
    "test accepts any decrease": EVERY,
    "test has a loose slack": EVERY,
    "test against the first f": EVERY,
    "if instead of while": EVERY,
    "estimate reset every step": EVERY,
    "estimate shrunk twice": EVERY,
    "estimate raised after acceptance": EVERY,
    "estimate raised by addition": EVERY,
    "step lacks the norm": EVERY,
    "step uses the gap as g": ACTIVE,
    "step damped": EVERY,
    # The stop; these show only with tol > 0
    "stop on squared g": EVERY,
    "stop on small decrease": EVERY,
    "stop on short move": EVERY,
    "stop on g over squared norm": EVERY,
    "stop on the away gap": ACTIVE,
    "stop after a drop step": ACTIVE,
}

COLUMNS = (
    "t",
    "f",
    "g",
    "d_norm2",
    "gamma_max",
    "gamma",
    "lipschitz",
    "n_checks",
    "gap",
)
MAX_TRIALS = 1000


@dataclass
class Choices:
    """What the paper leaves to the implementer."""

    eta: float = 0.9
    tau: float = 2.0
    lipschitz: float | None = None  # the first L, or the L of the fixed step
    first_estimate: str = "finite difference"  # tiny, huge, one; if lipschitz is None
    pick_m: str = "lowest"  # highest, interpolated, random
    away_tie: str = "first"  # last, random
    direction_tie: str = "forward"  # away
    carry: str = "step"  # combination, weights
    renormalize: bool = False  # divide the weights by their sum after each step
    delta: float = 1.0  # below 1, the solver looks for worse atoms that still qualify
    inexact_away: bool = False  # whether delta applies to the away atom too


@dataclass
class Run:
    iterates: np.ndarray
    columns: dict
    claimed_gap: float | None


def solve(
    fun,
    lmo,
    start,
    method,
    steps,
    *,
    step="backtracking",
    mistake=None,
    tol=0.0,
    dtype=np.float64,
    seed=0,
    **choices,
):
    """Run at most `steps` steps. Row t of the columns describes the step from x_t."""
    if method not in EVERY:
        raise ValueError(f"unknown method {method!r}")
    if mistake is not None and method not in MISTAKES[mistake]:
        raise ValueError(f"{mistake!r} does not apply to {method!r}")
    if method == "mp" and step in ("open_loop", "dunn"):
        raise ValueError(f"{step!r} needs a finite gamma_max")
    if step == "fixed" and choices.get("lipschitz") is None:
        raise ValueError("the fixed step needs lipschitz")
    if step == "beck":
        choices |= {"eta": 1.0, "tau": 2.0}
    solver = Solver(fun, lmo, start, method, mistake, dtype, seed, Choices(**choices))
    # A wrong solver may overflow; its run then ends.
    with np.errstate(all="ignore"):
        return solver.run(steps, step, tol)


class Solver:
    def __init__(self, fun, lmo, start, method, mistake, dtype, seed, choices):
        self.fun, self.lmo, self.method, self.mistake = fun, lmo, method, mistake
        self.real = np.dtype(dtype).type
        self.rng = np.random.default_rng(seed)
        self.choices = choices
        self.shape = np.shape(start[0][0])
        self.atoms = np.array([np.ravel(atom) for atom, _ in start], dtype)
        self.weights = np.array([weight for _, weight in start], dtype)
        self.x = self.weights @ self.atoms
        self.t = 0
        self.f = self.first_f = self.value(self.x)
        self.last_f = self.last_gradient = self.last_atom = self.last_away_cap = None
        self.estimate = self.first_estimate = self.first_gamma = None
        self.last_x = self.first_trial = self.x

    def value(self, x):
        return self.real(self.fun(x.reshape(self.shape))[0])

    def true_gradient(self, x):
        return np.array(self.fun(x.reshape(self.shape))[1], self.real).ravel()

    def oracle(self, gradient):
        return np.array(self.lmo(gradient.reshape(self.shape)), self.real).ravel()

    def run(self, steps, step, tol):
        rule = {
            "backtracking": self.backtrack,
            "beck": self.backtrack,
            "fixed": self.fixed_step,
            "open_loop": self.open_loop_step,
            "exact": self.exact_step,
            "dunn": self.dunn_step,
        }[step]
        iterates, rows, claimed_gap = [self.x], [], None
        self.dropped = False
        for self.t in range(steps):
            gradient = self.gradient()
            if not np.isfinite(gradient).all():
                break
            s, self.gap = self.forward_atom(gradient)
            kind, d, cap, v = self.direction(gradient, s)
            g, norm2 = -gradient @ d, d @ d
            if self.stops(gradient, g, norm2, v, tol):
                claimed_gap = tol
                break
            gamma, estimate, checks = rule(d, g, norm2, cap)
            if not np.isfinite(gamma):
                break
            if self.method in ACTIVE:
                self.update_weights(kind, s, v, gamma, cap)
            x = self.next_iterate(kind, s, d, gamma)
            if not (np.isfinite(x).all() and np.isfinite(f := self.value(x))):
                break
            rows.append(
                (self.t, self.f, g, norm2, cap, gamma, estimate, checks, self.gap)
            )
            iterates.append(x)
            self.last_x, self.last_f, self.x, self.f = self.x, self.f, x, f
        columns = {
            name: [
                (int if name in ("t", "n_checks") else float)(row[i]) for row in rows
            ]
            for i, name in enumerate(COLUMNS)
        }
        return Run(np.array(iterates).reshape(-1, *self.shape), columns, claimed_gap)

    def gradient(self):
        gradient = self.true_gradient(self.x)
        match self.mistake:
            case "gradient lags one step":
                gradient = self.true_gradient(self.last_x)
            case "gradient of the first trial point":
                gradient = self.true_gradient(self.first_trial)
            case "gradient buffer never zeroed" if self.t:
                gradient += self.last_gradient
            case "gradient has momentum" if self.t:
                gradient = 0.7 * gradient + 0.3 * self.last_gradient
            case "gradient lacks its last entry":
                gradient[-1] = 0
            case "gradient has a ridge term that f lacks":
                gradient += 0.05 * self.x
            case "gradient doubled":
                gradient *= 2
            case "gradient entries clipped":
                limit = np.abs(gradient).max() / 2
                gradient = gradient.clip(-limit, limit)
            case "gradient by coarse differences":
                h = 1e-2 * (float(np.abs(self.x).max()) or 1.0)
                units = np.eye(self.x.size, dtype=self.real)
                values = np.array([self.value(self.x + h * unit) for unit in units])
                gradient = (values - self.f) / h
        self.last_gradient = gradient
        return gradient

    def best_atom(self, gradient):
        s = self.oracle(gradient)
        if self.method == "mp" and self.mistake != "lmo not symmetrized":
            mirrored = -self.oracle(-gradient)
            if gradient @ mirrored < gradient @ s:
                return mirrored
        return s

    def forward_atom(self, gradient):
        """Return s_t, and the gap as this solver sees it."""
        query = gradient.copy()
        match self.mistake:
            case "lmo skips the first entry":
                query[0] = 0
            case "lmo loses the signs":
                query = -np.abs(query)
            case "lmo given gradient minus x":
                query -= self.x
        s = self.best_atom(query)
        origin = 0 if self.method == "mp" else self.x
        match self.mistake:
            case "lmo radius too small":
                s *= 0.95
            case "lmo radius too large":
                s *= 1.02
            case "lmo answer reused once" if self.t % 2:
                if gradient @ (origin - self.last_atom) > 0:
                    s = self.last_atom
            case "lmo skipped while an active atom descends":
                known = self.atoms[np.argmin(self.atoms @ gradient)]
                if gradient @ (origin - known) > 0.05 * (gradient @ (origin - s)):
                    s = known
        gap = gradient @ (origin - s)
        if self.choices.delta < 1:
            s = self.worse_atom(gradient, s, origin, gap)
        self.last_atom = s
        return s, gap

    def worse_atom(self, gradient, best, origin, gap):
        for size in (1.0, 0.3, 0.03):
            noise = self.rng.standard_normal(gradient.size).astype(self.real)
            s = self.best_atom(gradient + size * np.abs(gradient).max() * noise)
            if self.choices.delta * gap <= gradient @ (origin - s) < gap:
                return s
        return best

    def away_index(self, gradient):
        scores = self.atoms @ gradient
        match self.mistake:
            case "away atom by argmin":
                scores = -scores
            case "away atom by absolute score":
                scores = np.abs(scores)
            case "away atom by weighted score":
                scores = self.weights * (scores - gradient @ self.x)
            case "away atom is the oldest":
                return 0
        allowed = np.flatnonzero(~(scores < scores.max()))
        if self.choices.inexact_away:
            gains = (self.atoms - self.x) @ gradient
            good_enough = np.flatnonzero(gains >= self.choices.delta * gains.max())
            allowed = good_enough if good_enough.size else allowed
        if self.choices.away_tie == "random":
            return allowed[self.rng.integers(allowed.size)]
        return allowed[0 if self.choices.away_tie == "first" else -1]

    def direction(self, gradient, s):
        """Return the kind of step, d_t, gamma_max and the index of v_t."""
        if self.method == "mp":
            d = s - self.x if self.mistake == "direction subtracts x" else s
            return "mp", d, self.real(np.inf), None
        kind, d, cap, v = "forward", s - self.x, 1, None
        if self.mistake == "direction is the atom":
            d = s
        if self.method in ACTIVE:
            v = self.away_index(gradient)
            atom, weight = self.atoms[v], self.weights[v]
            if self.method == "pairwise":
                kind, d, cap = "pairwise", s - atom, self.pairwise_cap(weight)
            # Away from a lone atom, the direction is only rounding error.
            elif (
                len(self.atoms) > 1 and weight < 1 and self.goes_away(gradient, s, atom)
            ):
                kind, d, cap = "away", self.x - atom, self.away_cap(weight)
                if self.mistake == "away step goes pairwise":
                    kind, d, cap = "pairwise", s - atom, weight
        if self.mistake == "away cap kept for the next step":
            if kind == "forward" and self.last_away_cap is not None:
                cap = self.last_away_cap
            self.last_away_cap = cap if kind == "away" else None
        if self.mistake == "cap has a safety margin":
            cap = 0.99 * cap
        return kind, d, self.real(cap), v

    def goes_away(self, gradient, s, atom):
        forward, away = gradient @ (s - self.x), gradient @ (self.x - atom)
        match self.mistake:
            case "away test reversed":
                return forward < away < 0
            case "away test on unit directions":
                forward /= np.linalg.norm(s - self.x)
                away /= np.linalg.norm(self.x - atom)
            case "away test forgets x":
                forward, away = gradient @ s, -gradient @ atom
        return (
            away <= forward if self.choices.direction_tie == "away" else away < forward
        )

    def away_cap(self, weight):
        match self.mistake:
            case "away cap is the weight":
                return weight
            case "away cap divides by one plus weight":
                return weight / (1 + weight)
            case "away cap inverted":
                return (1 - weight) / weight
        return weight / (1 - weight)

    def pairwise_cap(self, weight):
        match self.mistake:
            case "pairwise cap from the away formula" if weight < 1:
                return weight / (1 - weight)
            case "pairwise cap from the smallest weight":
                return self.weights.min()
        return weight

    def stops(self, gradient, g, norm2, v, tol):
        threshold = self.choices.delta * tol
        measure = g
        match self.mistake:
            case "stop on squared g":
                measure = g * g
            case "stop on small decrease" if self.t:
                measure = self.last_f - self.f
            case "stop on short move" if self.t:
                measure = np.sum((self.x - self.last_x) ** 2)
            case "stop on g over squared norm":
                measure = g / norm2
            case "stop on the away gap" if self.t:
                measure = gradient @ (self.atoms[v] - self.x)
            case "stop after a drop step" if self.dropped:
                return True
        return g <= 0 or measure <= threshold

    def initial_estimate(self, d):
        if self.choices.lipschitz is not None:
            return self.real(self.choices.lipschitz)
        change = self.true_gradient(self.x + 1e-3 * d) - self.true_gradient(self.x)
        local = np.linalg.norm(change) / (1e-3 * np.linalg.norm(d))
        if not 0 < local < np.inf or self.choices.first_estimate == "one":
            return self.real(1)
        factor = {"finite difference": 1, "tiny": 1e-8, "huge": 1e5}
        return self.real(local * factor[self.choices.first_estimate])

    def starting_m(self, g, norm2):
        high = self.estimate
        low = self.choices.eta * high
        match self.mistake:
            case "estimate reset every step":
                return self.first_estimate
            case "estimate shrunk twice":
                return self.choices.eta * low
        match self.choices.pick_m:
            case "lowest":
                return low
            case "random":
                return low + self.rng.random() * (high - low)
            case "interpolated" if self.t and self.last_f > self.f:
                guess = g * g / (2 * (self.last_f - self.f) * norm2)
                return min(high, max(low, guess))
            case "highest" | "interpolated":
                return high
        raise ValueError(f"unknown pick_m {self.choices.pick_m!r}")

    def model(self, gamma, m, g, norm2):
        base, linear, quadratic = self.f, gamma * g, gamma * gamma * m * norm2 / 2
        match self.mistake:
            case "model lacks the half":
                quadratic *= 2
            case "model has gamma unsquared":
                quadratic = gamma * m * norm2 / 2
            case "model adds the linear term":
                linear = -linear
            case "test accepts any decrease":
                return base
            case "test has a loose slack":
                base = base + 1e-4 * (1 + abs(base))
            case "test against the first f":
                base = self.first_f
        return base - linear + quadratic

    def backtrack(self, d, g, norm2, cap):
        if self.estimate is None:
            self.estimate = self.first_estimate = self.initial_estimate(d)
        m = self.real(self.starting_m(g, norm2))
        if self.mistake == "step uses the gap as g":
            g = self.gap
        divisor = 1 if self.mistake == "step lacks the norm" else norm2
        for checks in range(1, MAX_TRIALS):
            gamma = min(g / (m * divisor), cap)
            trial = self.x + gamma * d
            if checks == 1:
                self.first_gamma, self.first_trial = gamma, trial
            if self.value(trial) <= self.model(gamma, m, g, norm2):
                break
            if self.mistake == "if instead of while" and checks == 2:
                break
            if self.mistake == "estimate raised by addition":
                m = m + self.choices.tau
            else:
                m = m * self.choices.tau
        else:
            return np.nan, m, checks
        if self.mistake == "estimate raised after acceptance":
            m = m * self.choices.tau
        if self.mistake == "step damped":
            gamma = 0.9 * gamma
        self.estimate = m
        return gamma, m, checks

    def fixed_step(self, d, g, norm2, cap):
        lipschitz = self.real(self.choices.lipschitz)
        return min(g / (lipschitz * norm2), cap), lipschitz, 0

    def open_loop_step(self, d, g, norm2, cap):
        return min(self.real(2 / (self.t + 2)), cap), np.nan, 0

    def dunn_step(self, d, g, norm2, cap):
        gamma = cap
        for checks in range(1, MAX_TRIALS):
            if self.value(self.x + gamma * d) <= self.f - gamma * g / 2:
                return gamma, np.nan, checks
            gamma = gamma / 2
        return np.nan, np.nan, checks

    def exact_step(self, d, g, norm2, cap):
        def slope(gamma):
            return self.true_gradient(self.x + gamma * d) @ d

        low, low_slope = self.real(0), -g
        high = cap if np.isfinite(cap) else self.real(1)
        for _ in range(100):
            high_slope = slope(high)
            if not high_slope <= 0:
                break
            if high == cap:
                return cap, np.nan, 0
            low, low_slope, high = high, high_slope, 2 * high
        else:
            return np.nan, np.nan, 0
        # The Illinois method: false position that halves an end which stays put.
        epsilon, moved = np.finfo(self.real).eps, None
        for _ in range(100):
            gamma = low + (high - low) * (low_slope / (low_slope - high_slope))
            if not low < gamma < high:
                break
            here = slope(gamma)
            if abs(here) <= 8 * epsilon * g:
                break
            if here < 0:
                high_slope /= 2 if moved == "low" else 1
                low, low_slope, moved = gamma, here, "low"
            else:
                low_slope /= 2 if moved == "high" else 1
                high, high_slope, moved = gamma, here, "high"
            if np.array_equal(self.x + low * d, self.x + high * d):
                break
        return min(gamma, cap), np.nan, 0

    def update_weights(self, kind, s, v, gamma, cap):
        mistake = self.mistake
        if (
            mistake == "weights take the first trial step"
            and self.first_gamma is not None
        ):
            gamma = self.first_gamma
        if kind == "forward":
            if mistake != "forward step does not shrink weights":
                self.weights *= 1 - gamma
        elif kind == "away":
            if mistake != "away step does not grow weights":
                self.weights *= 1 + gamma
            self.weights[v] -= gamma
        elif mistake == "pairwise step shrinks all weights":
            self.weights *= 1 - gamma
        elif mistake != "pairwise step keeps the away weight":
            self.weights[v] -= gamma
        self.dropped = kind != "forward" and gamma == cap
        if self.dropped and kind == "away":
            self.weights[v] = 0  # the subtraction leaves rounding error
        if kind != "away":
            self.add_weight(s, gamma)
        keep = self.weights > (0.02 if mistake == "light atoms pruned" else 0)
        if mistake != "empty atom stays active" and keep.any():
            self.atoms, self.weights = self.atoms[keep], self.weights[keep]
        if self.choices.renormalize:
            self.weights /= self.weights.sum()

    def add_weight(self, s, gamma):
        same = np.flatnonzero((self.atoms == s).all(axis=1))
        if not same.size or self.mistake == "repeated atom stored twice":
            self.atoms = np.vstack([self.atoms, s])
            self.weights = np.append(self.weights, self.real(gamma))
        elif self.mistake == "repeated atom overwrites its weight":
            self.weights[same[0]] = gamma
        else:
            self.weights[same[0]] += gamma

    def next_iterate(self, kind, s, d, gamma):
        carry = self.choices.carry
        if carry == "weights" and self.method in ACTIVE:
            return self.weights @ self.atoms
        if carry == "combination" and kind == "forward":
            return (1 - gamma) * self.x + gamma * s
        return self.x + gamma * d
