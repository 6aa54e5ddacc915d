"""The approximation of one rotation, against long decimal arithmetic and Qiskit's gridsynth."""

import decimal
import math
from decimal import Decimal

import numpy as np
import pytest
from qiskit.synthesis import gridsynth_rz

from qiskit_dpss.clifford_t.rotations import gridsynth
from qiskit_dpss.clifford_t.rotations.ring import solve


def decimal_distance(word, angle):
    """The diamond distance from R_z(angle), from the word's action on the Bloch sphere."""
    with decimal.localcontext(prec=90):
        half = Decimal(2).sqrt() / 2
        turns = {"t": (half, half), "tdg": (half, -half), "s": (0, 1), "sdg": (0, -1), "z": (-1, 0)}
        x, y, z = np.eye(3, dtype=int).astype(object)
        for name in word:
            if name in turns:
                cos, sin = turns[name]
                x, y = cos * x - sin * y, sin * x + cos * y
            else:
                x, y, z = {"h": (z, -y, x), "x": (x, -y, -z)}[name]
        terms = [Decimal(angle) ** n / math.factorial(n) * (-1) ** (n // 2) for n in range(120)]
        cos, sin = sum(terms[::2]), sum(terms[1::2])
        trace = cos * (x[0] + y[1]) + sin * (y[0] - x[1]) + z[2]
        return float(abs(3 - trace).sqrt())


@pytest.mark.parametrize("epsilon", [0.2, 1e-4, 1e-12, 1e-17, gridsynth.FINEST_EPSILON])
def test_every_kind_of_angle_is_reached_and_its_error_is_known(epsilon):
    small = [1.01 * epsilon, 7 * epsilon, epsilon**0.75, epsilon**0.5]
    special = [math.pi / 8, math.pi / 3, math.atan(2), 2 * math.atan(2**0.5), math.pi / 4 + 1e-7]
    for angle in [*small, *special, *np.random.default_rng(2).uniform(-6.28, 6.28, 8).tolist()]:
        found = gridsynth.approximate(angle, epsilon)
        distance = decimal_distance(found.word, angle)
        assert distance <= found.diamond_error <= min(epsilon, 1.06 * distance)


def test_it_takes_as_few_t_gates_as_qiskits():
    angles = np.random.default_rng(3).uniform(0, 6, 60).tolist()
    ours = [gridsynth.approximate(angle, 1e-6).expected_t_count for angle in angles]
    theirs = [gridsynth_rz(angle, 1e-6).count_ops()["t"] for angle in angles]
    assert np.mean(ours) <= np.mean(theirs) + 1


def test_a_solution_of_the_norm_equation_has_that_modulus():
    powers = np.exp(1j * np.pi / 4 * np.arange(4))
    found = {(m, n): solve(m, n) for m in range(40) for n in range(-30, 30)}
    solved = {key: value for key, value in found.items() if value is not None}
    assert {(2, 1), (3, 0), (5, 0), (17, 0), (5, 2), (9, 0)} <= set(solved)
    for (m, n), value in solved.items():
        assert abs(powers @ value) ** 2 == pytest.approx(m + n * 2**0.5)
