"""Fallback circuits for a z rotation, with gate sequences from Qualtran.

The protocols are those of Kliuchnikov, Lauter, Minko, Paetznick and Petit, arXiv:2203.10064.
Qualtran proposes the sequences and the mixing probabilities, and what they do is worked out
again from their matrices.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

from qiskit_dpss.clifford_t.rotations import gate_sequences, gridsynth
from qiskit_dpss.clifford_t.rotations.approximation import Approximation, Mixture
from qiskit_dpss.clifford_t.rotations.gate_sequences import Word
from qiskit_dpss.gates import elementary

#: Qualtran's working precision: five times the digits of the least error.
_DIGITS = 60

#: Qualtran's regions are built for small errors.
_MAX_EPSILON = 0.05

#: The success probability, the share of ε for each projective rotation, and the number of
#: solutions to compare. Qualtran finds nothing for some angles, and the next row is then tried.
_ATTEMPTS = (
    (0.99, 0.5, 1),
    (0.99, 0.4, 1),
    (0.98, 0.3, 1),
    (0.99, 0.4, 2),
    (0.995, 0.2, 3),
)

#: With no mixing, failing this often about balances the cost of trying against that of repairing.
_UNMIXED_SUCCESS = 0.95

#: What Qualtran raises when a search comes up empty.
_SEARCH_FAILURES = (ArithmeticError, AssertionError, TypeError, ValueError)

#: A sequence that fails less often than this is diagonal, and needs no ancilla.
_NEVER = 1e-24

_LETTERS: dict[str, Word] = {
    "I": (),
    "H": ("h",),
    "S": ("s",),
    "X": ("x",),
    "Y": ("y",),
    "Z": ("z",),
    **{
        f"T{axis}": (*before, "t", *after)
        for axis, (before, after) in gate_sequences.FRAMES.items()
    },
}


def qualtran() -> Any:
    """Import Qualtran's rotation synthesis."""
    try:
        from qualtran import rotation_synthesis
    except ImportError as error:
        raise ImportError(
            'method="mixed_fallback" needs Qualtran; run pip install ".[mixed-fallback]" from a '
            "checkout, or pip install qualtran."
        ) from error
    return rotation_synthesis


@functools.cache
def _config() -> Any:
    """One object for every call, since Qualtran keys its own caches by it."""
    return qualtran().with_dps(_DIGITS)


@functools.lru_cache(maxsize=4096)
def mixture(angle: float, epsilon: float) -> Mixture:
    """A mixture within diamond distance ``epsilon`` of R_z(angle).

    It is the one gridsynth word if that is cheaper, or if every attempt fails.
    """
    plain = Mixture.of([(1.0, gridsynth.approximate(angle, epsilon))])
    if plain.expected_t_count <= 1:
        return plain
    for attempt in _ATTEMPTS:
        channel = _mixed_channel(angle, min(epsilon, _MAX_EPSILON), *attempt)
        if channel is not None:
            found = Mixture.of(_branches(angle, channel))
            if found.diamond_error <= epsilon:
                return min(plain, found, key=lambda option: option.expected_t_count)
    return plain


def unmixed(angle: float, epsilon: float, repair_errors: Sequence[float]) -> list[Approximation]:
    """Fallback circuits that succeed to about ``epsilon``, one for each error of the correction.

    The corrections come from gridsynth. The list is empty if Qualtran finds nothing.
    """
    word = _projective_word(angle, epsilon)
    repair = None if word is None else _correction_angle(angle, word)
    if word is None or repair is None:
        return []
    corrections = (gridsynth.approximate(repair, min(error, 0.5)) for error in repair_errors)
    return [_fallback(angle, word, correction.word) for correction in corrections]


@functools.lru_cache(maxsize=4096)
def _projective_word(angle: float, epsilon: float) -> Word | None:
    """A word whose diagonal is about ``epsilon`` from R_z(angle), if Qualtran finds one."""
    try:
        channel = qualtran().fallback_protocol(
            _qualtran_angle(angle),
            1.0,  # The caller makes its own correction, so Qualtran's may be as coarse as it likes.
            _UNMIXED_SUCCESS,
            _search_depth(epsilon**2),
            _config(),
            eps_rotation=min(epsilon, _MAX_EPSILON),
        )
    except _SEARCH_FAILURES:
        return None
    return None if channel is None else _word(channel.rotation)


def _correction_angle(angle: float, word: Word) -> float | None:
    """The z rotation that, after a Y gate, repairs a failure. ``None`` if ``word`` cannot fail."""
    unitary = gate_sequences.matrix(word)
    if abs(unitary[1, 0]) ** 2 < _NEVER:
        return None
    ratio = -unitary[0, 1] / unitary[1, 0]
    return elementary.principal(angle - math.atan2(ratio.imag, ratio.real))


def _fallback(angle: float, word: Word, correction: Word) -> Approximation:
    """The circuit that tries ``word`` and, on failure, applies Y and then ``correction``.

    Qualtran's sequence can differ from the matrix that it corrected by a power of S on either
    side, so the power of S that completes the repair is found here.
    """
    if _correction_angle(angle, word) is None:
        return Approximation(angle, word)
    repairs = (
        gate_sequences.simplified(("y", *correction, *power))
        for power in gate_sequences.T_POWERS[::2]
    )
    options = (Approximation(angle, word, repair) for repair in repairs)
    return min(options, key=lambda option: option.outcomes[1].size)


def _qualtran_angle(angle: float) -> float:
    """Qualtran approximates e^(iθZ). Keeping θ near π keeps it off the cut of the argument."""
    return (-angle / 2 - math.pi / 2) % math.pi + math.pi / 2


def _search_depth(epsilon: float) -> int:
    """Most T gates to try: well past the usual need, but a hopeless search grows fast."""
    return math.ceil(14 - 0.53 * math.log2(epsilon))


def _mixed_channel(angle: float, epsilon: float, success: float, share: float, points: int) -> Any:
    try:
        return qualtran().mixed_fallback_protocol(
            _qualtran_angle(angle),
            epsilon,
            success,
            _search_depth(epsilon),
            _config(),
            eps_under_rotation=share * epsilon,
            eps_over_rotation=share * epsilon,
            num_valid_points=points,
        )
    except _SEARCH_FAILURES:
        return None


def _word(channel: Any) -> Word:
    sequence = qualtran().to_sequence(channel.to_matrix(), "xyz")
    return gate_sequences.simplified(
        tuple(name for letter in sequence for name in _LETTERS[letter])
    )


def _choices(channel: Any) -> tuple[tuple[float, Any], ...]:
    return (float(channel.probability), channel.c1), (float(1 - channel.probability), channel.c2)


def _branches(angle: float, channel: Any) -> Iterator[tuple[float, Approximation]]:
    """An under- or over-rotation, one of its two corrections, and a twirl by a power of S."""
    for outer, projective in _choices(channel):
        word = _word(projective.rotation)
        for inner, unitary in _choices(projective.correction):
            correction = _word(unitary)
            for k in range(0, 8, 2):
                twirled = gate_sequences.T_POWERS[k] + correction + gate_sequences.T_POWERS[-k]
                yield outer * inner / 4, _fallback(angle, word, twirled)
