"""From the result of a job to the kind of estimate that its circuit was built for."""

from __future__ import annotations

from numpy.typing import ArrayLike

from qiskit_dpss.results.decoder import Decoder, estimate_from
from qiskit_dpss.results.mapped_estimates import Estimate
from qiskit_dpss.results.shots import METADATA_KEY, ClbitsLike, ResultLike, read_shots


def decode(
    result: ResultLike, *, clbits: ClbitsLike | None = None, offsets: ArrayLike | None = None
) -> Estimate:
    """Turn a job's result into an estimate, without the circuit that was run.

    All that this needs is in the circuit's metadata, which comes back with the result. So it works
    in a new process, and in every later release.

    Args:
        result: A primitive result, a pub result or a ``Result``.
        clbits: Where the outcome is, if it is not in the register ``outcome``.
        offsets: The values that you bound a ``Parameter`` offset to. Those that :func:`submit`
            drew are in the result.

    Returns:
        An estimate of a phase, an energy, an amplitude or an expectation value: whichever the
        circuit was built for.

    Raises:
        ValueError: If the metadata is missing, damaged or from a later release, or if the result
            is a sweep.

    Example:
        >>> from qiskit.circuit.library import TGate, XGate
        >>> from qiskit_aer.primitives import SamplerV2
        >>> from qiskit_dpss import SemiClassicalQPE, decode
        >>> qpe = SemiClassicalQPE(TGate(), 6, state_preparation=XGate())
        >>> result = SamplerV2(seed=1).run([qpe.decompose()], shots=100).result()
        >>> round(decode(result).phase, 1)
        0.8
    """
    shots = read_shots(result, clbits)
    if METADATA_KEY not in shots.metadata:
        raise ValueError(
            f"result, a {type(result).__name__}, carries no metadata of qiskit_dpss. Counts never "
            "do, and composing into another circuit drops it; pass the job's whole result(), or "
            "give this data to the decode of the circuit or experiment."
        )
    decoder = Decoder.from_metadata(shots.metadata[METADATA_KEY], shots.num_bits(clbits))
    return decode_with(decoder, result, clbits, offsets)


def decode_with(
    decoder: Decoder,
    data: ResultLike,
    clbits: ClbitsLike | None = None,
    offsets: ArrayLike | None = None,
) -> Estimate:
    """Decode a result with a circuit's own decoder, and any weaker guarantees in its metadata."""
    as_run, outcomes = decoder.read(data, clbits)
    return estimate_from(as_run.estimate(outcomes, offsets), as_run)
