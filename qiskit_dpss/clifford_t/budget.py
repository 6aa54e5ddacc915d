"""Choose approximations for a unitary program, so that its state stays within an infidelity.

A beam search for the candidates that minimise T count + price × infidelity.

The infidelity is modelled as vᵀQv. Most of Q's eigenvalues are small or zero, because a later
rotation can undo an earlier one's error, so the cheapest choices are coarse ones that cancel.
Choosing rotation by rotation finds them: a Cholesky factor of Q charges a partial choice only
for the error that the remaining rotations cannot undo.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_dpss.clifford_t.lowering import Program
from qiskit_dpss.clifford_t.rotations import candidates, gridsynth, mixed_fallback
from qiskit_dpss.clifford_t.rotations.approximation import Approximation
from qiskit_dpss.clifford_t.rotations.candidates import Candidates
from qiskit_dpss.clifford_t.state_error import StateErrors

#: The least infidelity that may be asked for. The overlap is computed to well below it.
MIN_INFIDELITY = 1e-15

#: Most rotations that are chosen together. Beyond it they all get the same error.
_MAX_SEARCHED = 1000

#: Settings of the beam search, from cautious to bold, and the prices tried with each.
_STIFFNESSES = (0.3, 0.1, 0.04, 0.015, 0.006)
_PRICE_STEPS = 4

#: The width of the beam times the number of rotations, which sets the time of one search.
_BEAM_WORK = 3000

#: Most proposals whose infidelity is computed exactly, which is far slower than its model.
_MAX_TRIALS = 16

#: A proposal: its T count, its modelled infidelity, and a candidate's row for each rotation.
_Proposal = tuple[float, float, tuple[int, ...]]


def infidelity(program: Program, chosen: Sequence[Approximation]) -> float | None:
    """The infidelity of the built state from the source's, or ``None`` if it is out of reach."""
    if not program.is_unitary:
        return None
    errors = StateErrors.of(program)
    if not errors.is_affordable(any(item.correction is not None for item in chosen)):
        return None
    return min(1.0, (math.sqrt(errors.infidelity(chosen)) + program.error / 2) ** 2)


def stray_phase(program: Program, chosen: Sequence[Approximation]) -> float:
    """The global phase that the errors give the state, or 0 if it is out of reach."""
    errors = StateErrors.of(program)
    return errors.phase(chosen) if errors.is_affordable(fallbacks=False) else 0.0


def choose(program: Program, max_infidelity: float, fallbacks: bool) -> list[Approximation]:
    """Approximations with few T gates that are shown, exactly or by a bound, to meet the limit."""
    # The square root of the infidelity obeys the triangle inequality.
    reach = math.sqrt(max_infidelity) - program.error / 2
    angles = [rotation.angle for rotation in program.rotations()]
    if reach < gridsynth.MIN_EPSILON * max(1, len(angles)):
        least = (program.error / 2 + gridsynth.MIN_EPSILON * max(1, len(angles))) ** 2
        raise ValueError(
            f"max_infidelity={max_infidelity} is below the error of breaking this circuit into "
            f"rotations; pass at least {1.1 * least:.2g}."
        )
    nearest = [gridsynth.rounded(angle) for angle in angles]
    if sum(item.diamond_error for item in nearest) <= 2 * reach:
        return nearest
    errors, budget = StateErrors.of(program), reach**2
    if errors.is_affordable(fallbacks):
        return _verified(errors, angles, budget, fallbacks)
    options = [_uniform(angles, 2 * reach / len(angles), fallbacks)]
    if errors.is_affordable(fallbacks=False):
        options.append(_verified(errors, angles, budget, fallbacks=False))
    return min(options, key=lambda chosen: sum(item.expected_t_count for item in chosen))


def _verified(
    errors: StateErrors, angles: list[float], budget: float, fallbacks: bool
) -> list[Approximation]:
    """The search's choice, or else one error for all rotations, halved until it is enough."""
    if len(angles) <= _MAX_SEARCHED and (found := _searched(errors, angles, budget, fallbacks)):
        return found
    epsilon, safe = 2 * math.sqrt(budget / len(angles)), 2 * math.sqrt(budget) / len(angles)
    while epsilon > safe:
        chosen = _uniform(angles, epsilon, fallbacks)
        if errors.infidelity(chosen) <= budget:
            return chosen
        epsilon /= 2
    return _uniform(angles, safe, fallbacks)


def _uniform(angles: list[float], epsilon: float, fallbacks: bool) -> list[Approximation]:
    """For each rotation, the cheapest gates whose every outcome is within ``epsilon`` of it."""

    def cheapest(angle: float) -> Approximation:
        options = [gridsynth.approximate(angle, epsilon)]
        if fallbacks and options[0].expected_t_count > 1:
            found = mixed_fallback.unmixed(angle, epsilon, [epsilon])
            options += [a for a in found if all(2 * o.size <= epsilon for o in a.outcomes)]
        return min(options, key=lambda option: option.expected_t_count)

    table = {angle: cheapest(angle) for angle in dict.fromkeys(angles)}
    return [table[angle] for angle in angles]


def _searched(
    errors: StateErrors, angles: list[float], budget: float, fallbacks: bool
) -> list[Approximation] | None:
    """The cheapest proposal of the beam search that meets the budget when computed exactly."""
    error = math.sqrt(budget / len(angles))
    options = candidates.gridsynth_candidates(angles, error)
    if fallbacks:
        options = [
            candidates.with_fallbacks(item, angle, error)
            for item, angle in zip(options, angles, strict=True)
        ]
    limit, trials = 1.02 * budget, 0
    for _, modelled, rows in sorted(set(_proposals(errors, options, budget))):
        if modelled > limit:
            continue
        chosen = [item.build(row) for item, row in zip(options, rows, strict=True)]
        exact = errors.infidelity(chosen)
        if exact <= budget:
            return chosen
        trials += 1
        if trials == _MAX_TRIALS:
            break
        # Skip the near copies of a failure, more of them each time.
        limit = modelled * max(budget / exact, 0.8) * (1 - 0.005 * trials)
    return None


def _proposals(
    errors: StateErrors, options: list[Candidates], budget: float
) -> Iterator[_Proposal]:
    """Search at prices that steer the modelled infidelity towards the budget and below it."""
    blocks = list(errors.metrics())
    width = min(128, max(8, _BEAM_WORK // len(options)))
    for stiffness in _STIFFNESSES:
        # A rotation costs 1.5 T gates for each halving of its share of the infidelity.
        price = 1.5 / math.log(2) * len(options) / budget
        for step in range(_PRICE_STEPS):
            found = [
                search([options[i] for i in block], metric, price, stiffness, width)
                for block, metric in blocks
            ]
            yield from _combined([block for block, _ in blocks], found, price)
            reached = sum(choices.infidelities[choices.best(price)] for choices in found)
            price *= float(np.clip(reached / (budget * (1 - 0.1 * step)), 0.5, 4))


def _combined(blocks: list[list[int]], found: list[Choices], price: float) -> Iterator[_Proposal]:
    """The best choice of each earlier block, with each choice of the last."""
    rows = np.zeros(sum(map(len, blocks)), dtype=int)
    cost = loss = 0.0
    for block, choices in zip(blocks[:-1], found[:-1], strict=True):
        best = choices.best(price)
        rows[block] = choices.rows[best]
        cost, loss = cost + choices.costs[best], loss + choices.infidelities[best]
    last = found[-1]
    for picks, extra_cost, extra_loss in zip(last.rows, last.costs, last.infidelities, strict=True):
        rows[blocks[-1]] = picks
        yield float(cost + extra_cost), float(loss + extra_loss), tuple(rows.tolist())


@dataclass(frozen=True)
class Choices:
    """Ways to pick one candidate for each rotation, with a row for each way."""

    rows: np.ndarray
    costs: np.ndarray
    infidelities: np.ndarray

    def best(self, price: float) -> int:
        """The way with the least T count + ``price`` × infidelity."""
        return int(np.argmin(self.costs + price * self.infidelities))


def search(
    candidates: Sequence[Candidates], metric: np.ndarray, price: float, stiffness: float, width: int
) -> Choices:
    """Keep the ``width`` best partial choices from each rotation to the next.

    ``stiffness`` is added to the metric of the rotations still to come. The lower it is, the more
    they are trusted to offer the error that is wanted of them.
    """
    stiff = metric + stiffness * np.eye(len(metric))
    factor = np.linalg.cholesky(stiff[::-1, ::-1]).T[::-1, ::-1]  # Lower, and stiff = FᵀF.
    sensitivities = np.diag(metric).reshape(-1, 3).max(axis=1)
    rows = np.zeros((1, 0), dtype=int)
    scores, costs, offsets = np.zeros(1), np.zeros(1), np.zeros((1, len(metric)))
    for i, options in enumerate(candidates):
        own = slice(3 * i, 3 * i + 3)
        images, offset = options.errors @ factor[own, own].T, offsets[:, own]
        losses = _squares(images) - stiffness * _squares(options.errors)
        totals = (2 * price * offset) @ images.T
        totals += options.costs + price * (losses + sensitivities[i] * options.scatter)
        totals += (scores + price * _squares(offset))[:, None]
        parents, picks = _smallest(totals, width)
        scores, costs = totals[parents, picks], costs[parents] + options.costs[picks]
        offsets = offsets[parents] + options.errors[picks] @ factor[:, own].T
        rows = np.column_stack([rows[parents], picks])
    return Choices(rows, costs, (scores - costs) / price)


def _squares(vectors: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", vectors, vectors)


def _smallest(table: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of the smallest entries, leaving out those that only repeat a value.

    Symmetries give many choices the very same score, and they would crowd out the rest.
    """
    values = table.ravel()
    limit = min(8 * count, values.size)
    pool = np.sort(np.argpartition(values, limit - 1)[:limit])
    _, distinct = np.unique(values[pool].round(6), return_index=True)
    return np.divmod(pool[distinct[:count]], table.shape[1])
