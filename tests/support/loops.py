"""Short Frank-Wolfe loops as people write them, sharing no code with fwref."""

import numpy as np
from scipy.optimize import minimize_scalar


def loop(fun, lmo, start, method, rule, steps, mistake=None, since=0, favour=1.0):
    """Run from a list of (atom, weight). `rule(fun, x, d, g, cap, t)` gives a step."""
    active = {atom.tobytes(): [atom, weight] for atom, weight in start}
    x = sum(weight * atom for atom, weight in start)
    xs = [x]
    for t in range(steps):
        wrong = mistake if t >= since else None
        gradient = fun(x)[1]
        s = lmo(np.roll(gradient, 1) if wrong == "lmo" else gradient)
        ranked = sorted(active.values(), key=lambda e: np.vdot(gradient, e[0]))
        (u, _), (v, alpha) = ranked[0], ranked[-1]
        if wrong == "second u" and len(ranked) > 2:
            u = ranked[1][0]
        if wrong == "second v" and len(ranked) > 2:
            v, alpha = ranked[-2]
        gap, local = np.vdot(gradient, x - s), np.vdot(gradient, v - u)
        if abs(gap) < 1e-7:
            break
        if wrong == "u is s":
            u = s
        if wrong == "test forgets u":
            local = np.vdot(gradient, v - x)
        if method == "pairwise" or (method == "blended" and favour * local >= gap):
            s = s if method == "pairwise" else u
            d, cap = s - v, 1.0 if wrong == "no cap" else alpha
            gamma = rule(fun, x, d, -np.vdot(gradient, d), cap, t)
            active[v.tobytes()][1] -= gamma
            if gamma >= alpha and wrong != "keeps empty atom":
                del active[v.tobytes()]
        else:
            d = s - x
            gamma = rule(fun, x, d, gap, 1.0, t)
            for entry in active.values():
                entry[1] *= 1 - gamma
            if gamma == 1:
                active.clear()
        active.setdefault(s.tobytes(), [s, 0.0])[1] += gamma
        x = (x + gamma * d).astype(x.dtype)
        xs.append(x)
    return xs


def open_loop(a, b):
    return lambda fun, x, d, g, cap, t: min(a / (t + b), cap)


def constant(size):
    return lambda fun, x, d, g, cap, t: min(size, cap)


def short(L):
    return lambda fun, x, d, g, cap, t: min(float(g / (L * np.vdot(d, d))), cap)


def armijo(slope=1e-4, shrink=0.7):
    def rule(fun, x, d, g, cap, t):
        gamma = cap
        while fun(x + gamma * d)[0] > fun(x)[0] - slope * gamma * g and gamma > 1e-14:
            gamma *= shrink
        return gamma

    return rule


def exact(fun, x, d, g, cap, t):
    if np.vdot(fun(x + cap * d)[1], d) <= 0:
        return cap
    options = {"bounds": (0, cap), "method": "bounded", "options": {"xatol": 1e-12}}
    return minimize_scalar(lambda gamma: fun(x + gamma * d)[0], **options).x


def golden(fun, x, d, g, cap, t):
    low, high = 0, cap
    for _ in range(12):
        left, right = high - 0.618 * (high - low), low + 0.618 * (high - low)
        is_left = fun(x + left * d)[0] < fun(x + right * d)[0]
        low, high = (low, right) if is_left else (left, high)
    return cap if high == cap else (low + high) / 2


def adaptive(test="value", slack=0.0, first=0.01):
    """Algorithm 2; or with test="slope", the rule that tests the new gradient."""
    L = first

    def rule(fun, x, d, g, cap, t):
        nonlocal L
        L, norm2 = 0.9 * L, np.vdot(d, d)
        while True:
            gamma = min(float(g / (L * norm2)), cap)
            value, gradient = fun(x + gamma * d)
            bound = fun(x)[0] - gamma * g + gamma**2 * L * norm2 / 2 + slack
            if np.vdot(gradient, d) <= 0 if test == "slope" else value <= bound:
                return gamma
            L *= 2

    return rule
