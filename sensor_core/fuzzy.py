"""Fuzzy rule bases: "if x is about centre_i then y is consequent_i".

The sets are triangles that sum to one, so at most two rules fire for each input and the output is linear in the
consequents. That is what lets least squares supply the consequents while a genetic search handles the rest.

The papers in sensor_core.methods also need RuleBase: Gaussian sets on several inputs, with a linear consequent.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from sensor_core.jit import clamp, inlined, kernel

HALF_HEIGHT_WIDTHS = 2.355  # neighbouring sets this many widths apart cross at one half
RULES_IN_A_GROUP = 8  # finding the group first takes a third of the comparisons on F1
FAINTEST_LOG = -200.0  # denormal numbers are slow


@inlined
def locate(centres: np.ndarray, x: float) -> tuple[int, float]:
    """The lower of the two rules round x, and how far x lies towards the upper: outside 0 to 1 beyond the ends."""
    first, last = 0, len(centres) - 1
    for rule in range(RULES_IN_A_GROUP, last, RULES_IN_A_GROUP):  # counting has no branch to mispredict
        first += RULES_IN_A_GROUP * (x >= centres[rule])
    low = first
    for ahead in range(1, RULES_IN_A_GROUP):
        low += x >= centres[min(first + ahead, last)]
    low = min(low, last - 1)
    return low, (x - centres[low]) / (centres[low + 1] - centres[low])


@inlined
def fire(centres: np.ndarray, x: float) -> tuple[int, float]:
    """The lower of the two rules that fire, and the upper one's membership. The end sets are shoulders."""
    rule, membership = locate(centres, x)
    return rule, clamp(membership, 0.0, 1.0)


@inlined
def infer(centres: np.ndarray, consequents: np.ndarray, x: float) -> float:
    rule, upper = fire(centres, x)
    return (1 - upper) * consequents[rule] + upper * consequents[rule + 1]


@inlined
def blend(shares: np.ndarray, rule: int, upper: float, amount: float) -> None:
    """Share an amount between the two rules that fire."""
    shares[rule] += (1 - upper) * amount
    shares[rule + 1] += upper * amount


@kernel
def infer_each(centres: np.ndarray, consequents: np.ndarray, xs: np.ndarray) -> np.ndarray:
    """Rules with several outputs, one to a row of `consequents`, at each x."""
    outputs = np.empty((len(consequents), len(xs)))
    for index in range(len(xs)):
        rule, upper = fire(centres, xs[index])
        for output in range(len(consequents)):
            outputs[output, index] = (1 - upper) * consequents[output, rule] + upper * consequents[output, rule + 1]
    return outputs


@inlined
def infer_with_slope(centres: np.ndarray, consequents: np.ndarray, x: float) -> tuple[float, float]:
    """The output and its derivative, continued in a straight line beyond the end rules."""
    rule, upper = locate(centres, x)
    rise = consequents[rule + 1] - consequents[rule]
    return consequents[rule] + upper * rise, rise / (centres[rule + 1] - centres[rule])


def correlation(x: np.ndarray, length: float) -> np.ndarray:
    """Between consequents whose centres are at x. Matern 3/2: smooth, but able to bend."""
    distance = np.sqrt(3) * np.abs(x[:, None] - x) / length
    return (1 + distance) * np.exp(-distance)


def pack_centres(x: np.ndarray, y: np.ndarray, count: int) -> np.ndarray:
    """Centres for the curve y(x), packed where it bends.

    A density of curvature to the power 2/5 gives the least squared error. The even share keeps rules on the flats,
    where a bend may yet be learnt.
    """
    even_share = 0.5
    middles = (x[1:] + x[:-1]) / 2
    curvature = np.abs(np.diff(np.diff(y) / np.diff(x))) / np.diff(middles)
    density = np.interp(middles, x[1:-1], curvature**0.4) + 1e-9
    bends = np.concatenate([[0], np.cumsum(density * np.diff(x))])
    share = (1 - even_share) * bends / bends[-1] + even_share * (x - x[0]) / (x[-1] - x[0])
    return np.interp(np.linspace(0, 1, count), share, x)


@dataclass(frozen=True)
class RuleBase:
    """First-order Takagi-Sugeno rules: "if x1 is about c1 and x2 is about c2 then y = p1 x1 + p2 x2 + r".

    Sets and consequents are on inputs scaled to run from 0 to 1 over the data that was fitted. Arrays of data hold one
    input or rule in each row and one sample in each column, so that every step is a matrix product.
    """

    lows: np.ndarray  # (input, 1)
    spans: np.ndarray
    centres: np.ndarray  # of every set, on whichever input
    widths: np.ndarray
    antecedents: np.ndarray  # (rule, input): the set that each rule asks of each input
    consequents: np.ndarray  # (rule, input + 1)

    def __len__(self) -> int:
        return len(self.antecedents)

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        """The output for each column of `inputs`."""
        return self.output(self.terms(inputs))

    def output(self, terms: np.ndarray) -> np.ndarray:
        return np.einsum("rn,rn->n", self.firing(terms), self.conclusions(terms))

    def terms(self, inputs: np.ndarray) -> np.ndarray:
        """The scaled inputs, a row of ones, and the inputs' squares."""
        scaled = (inputs - self.lows) / self.spans
        return np.vstack([scaled, np.ones(scaled.shape[1]), scaled**2])

    def firing(self, terms: np.ndarray) -> np.ndarray:
        """Each rule's product of memberships, as a share of all rules'. Its logarithm is a quadratic in the inputs."""
        centres, sharpness = self.centres[self.antecedents], self.widths[self.antecedents] ** -2
        offsets = -0.5 * (sharpness * centres**2).sum(axis=1, keepdims=True)
        strength = np.hstack([sharpness * centres, offsets, -0.5 * sharpness]) @ terms
        strength -= strength.max(axis=0)
        np.exp(np.maximum(strength, FAINTEST_LOG, out=strength), out=strength)
        strength *= 1 / strength.sum(axis=0)
        return strength

    def conclusions(self, terms: np.ndarray) -> np.ndarray:
        return self.consequents @ terms[: self.consequents.shape[1]]


def unit_cube(inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lows and spans that scale each input to run from 0 to 1."""
    spans = np.ptp(inputs, axis=1, keepdims=True)
    return inputs.min(axis=1, keepdims=True), np.where(spans > 0, spans, 1.0)


def all_rules(inputs: np.ndarray, centres: list[np.ndarray]) -> RuleBase:
    """A rule for each combination of the inputs' sets, each set as wide as its neighbours are far."""
    widths = [np.gradient(own) / HALF_HEIGHT_WIDTHS if len(own) > 1 else np.ones(1) for own in centres]
    firsts = np.cumsum([0, *map(len, centres)])
    antecedents = np.array(list(itertools.product(*itertools.starmap(range, itertools.pairwise(firsts)))))
    consequents = np.zeros((len(antecedents), len(inputs) + 1))
    return RuleBase(*unit_cube(inputs), np.concatenate(centres), np.concatenate(widths), antecedents, consequents)


def grid_partition(inputs: np.ndarray, counts: tuple[int, ...]) -> RuleBase:
    """All the rules on evenly spaced sets."""
    return all_rules(inputs, [np.linspace(0, 1, count) for count in counts])


def with_least_squares(
    rules: RuleBase, terms: np.ndarray, firing: np.ndarray, target: np.ndarray, pull: float
) -> RuleBase:
    """The same sets, with the consequents that fit best.

    `pull` holds a rule that hardly fires to the plane through all the data, where it would otherwise run wild.
    """
    linear, ridge = terms[: rules.consequents.shape[1]], pull * len(target)
    plane = np.linalg.solve(linear @ linear.T + ridge * np.eye(len(linear)), linear @ target)
    design = (firing[:, None] * linear).reshape(-1, len(target))
    departures = np.linalg.solve(design @ design.T + ridge * np.eye(len(design)), design @ (target - plane @ linear))
    return replace(rules, consequents=plane + departures.reshape(rules.consequents.shape))
