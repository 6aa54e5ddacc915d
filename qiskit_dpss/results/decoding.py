"""From the result of a job to the kind of estimate that its circuit was built for."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qiskit_dpss.feedback import warn
from qiskit_dpss.results.decoder import Decoder, estimate_from
from qiskit_dpss.results.mapped_estimates import Estimate
from qiskit_dpss.results.phase_estimate import PhaseEstimate, run_of
from qiskit_dpss.results.shots import (
    JOB_KEY,
    METADATA_KEY,
    ClbitsLike,
    ResultLike,
    Shots,
    read_shots,
)

#: The jobs of one experiment have their own offsets and shots, and may round the window otherwise.
_FREE_KEYS = {"drawn_offsets", "shots", "window", "leak"}
#: Independent runs whose outcome changes so often agree in every shot about once in a million.
_TELLING_CHANGES = 20


def decode(
    result: ResultLike | Sequence[ResultLike],
    *,
    clbits: ClbitsLike | None = None,
    offsets: ArrayLike | None = None,
) -> Estimate:
    """Turn a job's result into an estimate, without the circuit that was run.

    All that this needs is in the circuit's metadata, which comes back with the result. So it works
    in a new process, and in every later release.

    Args:
        result: A primitive result, a pub result, a ``Result``, the result of IBM's ``Executor``,
            or a job from :func:`submit`. A list of these, from several jobs of one experiment,
            gives one estimate from all their shots.
        clbits: Where the outcome is, if it is not in the register ``outcome``.
        offsets: The values that you bound a ``Parameter`` offset to, with one entry for each
            result of a list. Those that :func:`submit` drew are in the result.

    Returns:
        An estimate of a phase, an energy, an amplitude or an expectation value: whichever the
        circuit was built for.

    Raises:
        ValueError: If the metadata is missing, damaged or from a later release, if the result is
            a sweep, or if a list holds different experiments or the same shots twice.
        TypeError: If ``result`` is none of the above.

    Warns:
        UserWarning: If a list holds results that are not from :func:`submit` or
            :func:`sampler_pub`, whose unitaries and states cannot be compared.

    Example:
        >>> from qiskit.circuit.library import TGate, XGate
        >>> from qiskit_aer.primitives import SamplerV2
        >>> from qiskit_dpss import SemiClassicalQPE, decode
        >>> qpe = SemiClassicalQPE(TGate(), 6, state_preparation=XGate())
        >>> result = SamplerV2(seed=1).run([qpe.decompose()], shots=100).result()
        >>> round(decode(result).phase, 1)
        0.8
    """
    if not isinstance(result, list | tuple) or all(isinstance(item, str) for item in result):
        shots, decoder = _read(result, clbits)
        return decode_with(decoder, shots, clbits, offsets)
    runs, decoders = zip(*(_read(item, clbits) for item in result), strict=True)
    each: Any = [None] * len(runs) if offsets is None else offsets
    if not np.iterable(each) or len(list(each)) != len(runs):
        raise ValueError(f"result holds {len(runs)} results; pass offsets with an entry for each.")
    outcomes = [own.read(run, clbits)[1] for own, run in zip(decoders, runs, strict=True)]
    _check_one_experiment(runs, outcomes)
    parts = list(map(Decoder.estimate, decoders, outcomes, each))
    return estimate_from(_joined(parts, decoders, outcomes, each), decoders[0])


def decode_with(
    decoder: Decoder, data: Any, clbits: ClbitsLike | None = None, offsets: ArrayLike | None = None
) -> Estimate:
    """Decode a result with a circuit's own decoder, and any weaker guarantees in its metadata."""
    as_run, outcomes = decoder.read(data, clbits)
    return estimate_from(as_run.estimate(outcomes, offsets), as_run)


def _read(result: Any, clbits: ClbitsLike | None) -> tuple[Shots, Decoder]:
    shots = read_shots(result, clbits)
    if METADATA_KEY not in shots.metadata:
        raise ValueError(
            f"result, a {type(result).__name__}, carries no metadata of qiskit_dpss. Counts never "
            "do, some providers return none, and composing into another circuit drops it; pass "
            "the job's whole result() or the job that submit returned, or give this data to the "
            "decode of the circuit or experiment."
        )
    return shots, Decoder.from_metadata(shots.metadata[METADATA_KEY], shots.num_bits(clbits))


def _check_one_experiment(runs: Sequence[Shots], outcomes: list[np.ndarray]) -> None:
    """Refuse the runs of different experiments, and shots that would count twice."""
    jobs = [run.metadata.get(JOB_KEY, {}) for run in runs]
    first, circuits = runs[0].metadata[METADATA_KEY], set()
    seen: dict[tuple[Any, bytes], int] = {}
    for index, (run, job, values) in enumerate(zip(runs, jobs, outcomes, strict=True)):
        own = run.metadata[METADATA_KEY]
        keys = sorted({*first, *own} - _FREE_KEYS)
        different = [key for key in keys if not _same(first.get(key), own.get(key))]
        different += ["drawn_offsets"] * (("drawn_offsets" in own) != ("drawn_offsets" in first))
        circuits |= {job.get("circuit")} - {None}
        if different or len(circuits) > 1:
            raise ValueError(
                f"result[{index}] differs from those before it in "
                f"{', '.join(different) or 'its unitary or state'}, so it is from another "
                "experiment or was run in another way; decode it on its own."
            )
        # A longer run from one seed starts with the shots of a shorter one, or shares its draws.
        changes, mark = np.flatnonzero(np.diff(values.ravel())), job.get("seed", id(run))
        if job.get("shots_from_seed"):
            values = values[:0]
        elif len(changes) >= _TELLING_CHANGES:
            mark, values = None, values.ravel()[: changes[_TELLING_CHANGES - 1] + 2]
        if (earlier := seen.setdefault((mark, values.tobytes()), index)) != index:
            raise ValueError(
                f"result[{index}] repeats the shots of result[{earlier}], as when both had one "
                "seed; leave it out, and give each job its own seed or all of them one Generator."
            )
    if len(runs) > 1 and not all(jobs):
        warn(
            "These results do not all record their circuit, so they are taken to have one unitary "
            "and state. Jobs from submit and sampler_pub do record it."
        )


def _same(first: Any, second: Any) -> bool:
    numbers = isinstance(first, float) and isinstance(second, float)
    return math.isclose(first, second, rel_tol=1e-9) if numbers else first == second


def _joined(
    parts: list[PhaseEstimate], decoders: Sequence[Decoder], outcomes: list[np.ndarray], bound: Any
) -> PhaseEstimate:
    """Return all the samples as one estimate. Those with one offset are a group, in any job."""
    samples = np.concatenate([part.samples for part in parts])
    widest = max(parts, key=lambda part: (part.half_width, run_of(part).sampling.spread == "grid"))
    sampling = run_of(widest).sampling
    if sampling.spread != "grid":
        drawn = []
        for own, values, offsets in zip(decoders, outcomes, bound, strict=True):
            kept = np.flatnonzero(values.ravel()[: own.shots] < own.num_outcomes)
            drawn.append(np.take(own.drawn_offsets or offsets, kept // values.shape[-1]))
        _, starts, which = np.unique(np.concatenate(drawn), return_index=True, return_inverse=True)
        order = np.argsort(starts[which], kind="stable")
        groups = np.unique(starts[which][order], return_inverse=True)[1]
        shared = len(starts) < len(samples)
        samples, sampling = samples[order], replace(sampling, groups=groups if shared else None)
    samples.flags.writeable = False
    discarded = sum(part.num_discarded for part in parts)
    return replace(widest, samples=samples, num_discarded=discarded, _sampling=sampling)
