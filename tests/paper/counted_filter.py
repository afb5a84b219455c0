"""One iteration of one block, on numbers that count their real multiplications and divisions."""

import numpy as np


class Counted:
    products = 0

    def __init__(self, value):
        self.value = value

    def __add__(self, other):
        return Counted(self.value + other.value)

    def __sub__(self, other):
        return Counted(self.value - other.value)

    def __mul__(self, other):
        Counted.products += (1 + np.iscomplexobj(self.value)) * (1 + np.iscomplexobj(other.value))
        return Counted(self.value * other.value)

    def __truediv__(self, real):
        return self * Counted(1 / real.value)

    def conjugate(self):
        return Counted(np.conj(self.value))


counted = np.vectorize(Counted, otypes=[object])
ZERO, ONE = Counted(0.0), Counted(1.0)


def inner(a, b):
    return sum((x.conjugate() * y for x, y in zip(a, b, strict=True)), ZERO)


def real_inner(a, b):
    """The real part alone, which takes half the products."""
    Counted.products += 2 * len(a)
    return Counted(sum(np.real(np.conj(x.value) * y.value) for x, y in zip(a, b, strict=True)))


def cholesky(matrix):
    lower = np.full(matrix.shape, ZERO)
    for i in range(len(matrix)):
        for j in range(i):
            lower[i, j] = (matrix[i, j] - inner(lower[j, :j], lower[i, :j])) / lower[j, j]
        lower[i, i] = Counted(np.sqrt((matrix[i, i] - real_inner(*[lower[i, :i]] * 2)).value))
    return lower


def solve(lower, side):
    solved = []
    for i, row in enumerate(lower):
        solved.append((side[i] - inner(row[:i].conj(), solved)) / row[i])
    return solved


def lower_gram(left, right):
    gram = np.full((len(left), len(left)), ZERO)
    for i, j in zip(*np.tril_indices(len(left)), strict=True):
        gram[i, j] = (real_inner if i == j else inner)(right[j], left[i])
    return gram


def by_rows(y, h, variance, mean):
    """Return the messages through C = I + H diag(v) H^H."""
    lower = cholesky(lower_gram(h * variance, h) + counted(np.eye(len(y))))
    residual = solve(lower, [y[n] - inner(h[n].conj(), mean) for n in range(len(y))])
    messages = []
    for column, v, mu in zip(h.T, variance, mean, strict=True):
        white = solve(lower, column)
        a, b = real_inner(white, white), inner(white, residual)
        gain = ONE / (ONE - v * a)
        messages.append((a * gain, (a * mu + b) * gain))
    return messages


def by_streams(y, h, variance, mean):
    """Return the messages through H^H H + diag(1 / v)."""
    precision = np.array([ONE / v for v in variance])
    matrix = lower_gram(h.T.conj(), h.T.conj())
    matrix[np.diag_indices(len(matrix))] += precision
    lower, prior_pull = cholesky(matrix), precision * mean
    solved = solve(lower, [inner(column, y) for column in h.T] + prior_pull)
    messages = []
    for m in range(len(lower)):
        column = solve(lower[m:, m:], [ONE] + [ZERO] * len(lower))
        whole = ONE / real_inner(column, column)
        messages.append((whole - precision[m], inner(column, solved[m:]) * whole - prior_pull[m]))
    return messages


def damped_cavity(old, message, posterior, beta):
    """Lines 18-21, with `old` and `posterior` as variance and mean."""
    step = (ONE - beta) / (ONE - posterior[0] * message[0])
    target = posterior[1] - message[1] * posterior[0]
    return old[0] * beta + posterior[0] * step, old[1] * beta + target * step
