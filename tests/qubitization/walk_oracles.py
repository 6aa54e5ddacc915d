"""Hamiltonians for walks, and a reader of reversible block encodings that uses Qiskit alone."""

import json
from collections import defaultdict
from pathlib import Path

import numpy as np
from qiskit.circuit import Gate
from qiskit.quantum_info import SparsePauliOp, pauli_basis


def molecule(name):
    path = Path(__file__).parents[2] / "tutorials" / "data" / f"{name}.json"
    return SparsePauliOp.from_list(json.loads(path.read_text(encoding="utf-8"))["terms"].items())


def random_sum(num_qubits, count, magnitudes=None):
    """``count`` different terms. ``magnitudes`` limits how many sizes their coefficients have."""
    rng = np.random.default_rng(count)
    paulis = pauli_basis(num_qubits)[1 + rng.permutation(4**num_qubits - 1)[:count]]
    sizes = rng.choice(rng.exponential(size=magnitudes), count) if magnitudes else rng.random(count)
    return SparsePauliOp(paulis, sizes * rng.choice([-1, 1], count))


def leaves(circuit, wires=None):
    """The name and wires of each gate, inside every plain custom gate."""
    place = dict(zip(circuit.qubits, wires or range(circuit.num_qubits), strict=True))
    for item in circuit.data:
        inner = [place[qubit] for qubit in item.qubits]
        if type(item.operation) is Gate:
            yield from leaves(item.operation.definition, inner)
        else:
            yield item.name, inner


def follow(gates, bits, num_system):
    """Run reversible gates on columns of bits, and return the signed Pauli that each applies.

    Every AND must keep its promise, and every bit must end as it began.
    """
    now, negative = bits.copy(), np.zeros(bits.shape[1], dtype=bool)
    labels = np.full((num_system, bits.shape[1]), "I")
    turned = np.zeros(labels.shape, dtype=bool)
    for name, (*controls, target) in gates:
        on = now[controls].all(axis=0)
        if name == "cs":
            assert (labels == "I").all()
            turned[target] ^= on
        elif name == "csdg":  # S†XS = −Y and S†YS = X
            turned[target] ^= on
            was_x, was_y = (on & (labels[target] == letter) for letter in "XY")
            labels[target, was_x], labels[target, was_y], negative = "Y", "X", negative ^ was_x
        elif target < num_system:
            assert (labels[target, on] == "I").all()
            labels[target, on] = {"cx": "X", "cy": "Y", "cz": "Z"}[name]
        elif name in ("z", "cz"):
            negative ^= on & now[target]
        else:
            assert name in ("x", "cx", "compute_and", "uncompute_and")
            assert name != "compute_and" or not now[target].any()
            now[target] ^= on
            assert name != "uncompute_and" or not now[target].any()
    assert (now == bits).all()
    assert not turned.any()
    return np.array([*map("".join, zip(np.where(negative, "-", "+"), *labels[::-1], strict=True))])


def with_controlled_s(gates):
    """Join each S or S† on an AND, and that AND's undoing, into one controlled gate."""
    joined = []
    for name, wires in gates:
        joined.append((name, wires))
        if len(joined) > 2 and joined[-2][0] in ("s", "sdg"):
            first, (phase, target), last = joined[-3:]
            assert (first, last, target) == (
                ("compute_and", wires),
                ("uncompute_and", wires),
                wires[2:],
            )
            joined[-3:] = [("c" + phase, wires[:2])]
    return joined


def coefficients(walk):
    """The coefficient of each Pauli in ⟨0|B|0⟩, for a B that samples by the alias method.

    Each index gives one term for low draws and one for high. Bisection finds the boundary, and
    random draws confirm that there is no other.
    """
    gates, first = with_controlled_s(leaves(walk.block_encoding)), walk.num_system_qubits
    count, rng = walk.reflection.num_qubits, np.random.default_rng(0)
    for layer in (gates[:count], gates[-count:]):
        assert sorted(layer) == [("h", [first + k]) for k in range(count)]
    select = {
        q for _, wires in leaves(walk.block_encoding.data[1].operation.definition) for q in wires
    }
    orbit = {wires[0] for name, wires in gates if name == "cs"}
    listed = sorted((select | orbit) & set(range(first, first + count)))
    order = listed + [q for q in range(first, first + count) if q not in listed]
    index, size = np.arange(2 ** len(listed)), 2 ** (count - len(listed))

    def applied(draws):
        bits = np.zeros((walk.block_encoding.num_qubits, len(index)), dtype=bool)
        bits[order] = (index + (draws << len(listed))) >> np.c_[:count] & 1
        return follow(gates[count:-count], bits, first)

    low, high = 0 * index, 0 * index + size - 1
    below, above = applied(low), applied(high)
    while (high - low > 1).any():
        middle = (low + high) // 2
        same = applied(middle) == below
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    for draws in rng.integers(size, size=(2, len(index))):
        assert (applied(draws) == np.where(draws < high, below, above)).all()
    found = defaultdict(float)
    for label, weight in zip([*below, *above], [*high, *(size - high)], strict=True):
        found[label[1:]] += (-1 if label[0] == "-" else 1) * weight / 2**count
    return found


def conserving_sum(num_orbitals, seed=0, interleaved=False):
    """A random Jordan-Wigner Hamiltonian with two-body terms that keeps each spin's count."""
    rng, width = np.random.default_rng(seed), 2 * num_orbitals
    lowering = [
        SparsePauliOp.from_sparse_list(
            [("Z" * q + end, range(q + 1), c) for end, c in (("X", 0.5), ("Y", 0.5j))], width
        )
        for q in range(width)
    ]
    spins = [lowering[s::2] if interleaved else lowering[s * num_orbitals :] for s in (0, 1)]

    def one_body():
        matrix = rng.normal(size=(num_orbitals, num_orbitals))
        entries = np.ndenumerate(matrix + matrix.T)
        parts = [c * spin[p].adjoint() @ spin[q] for (p, q), c in entries for spin in spins]
        return SparsePauliOp.sum(parts).simplify()

    squares = [0.05 * (part @ part) for part in (one_body(), one_body())]
    return SparsePauliOp.sum([one_body(), *squares]).simplify(atol=1e-13, rtol=0)
