"""Submitting an experiment, and keeping hold of its job."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.providers import BackendV2
from qiskit_aer import AerError

from qiskit_dpss.checks import SeedLike
from qiskit_dpss.circuits.estimator import PhaseEstimator, labelled
from qiskit_dpss.circuits.experiment import ExperimentLike
from qiskit_dpss.circuits.record import register_of
from qiskit_dpss.feedback import Progress
from qiskit_dpss.hardware.host_offsets import USERS, Sweep
from qiskit_dpss.hardware.providers import (
    Destination,
    FinishedJob,
    ProviderJob,
    check_run_arguments,
    start,
)
from qiskit_dpss.hardware.pub import fit, unpack
from qiskit_dpss.results.decoding import decode
from qiskit_dpss.results.mapped_estimates import Estimate
from qiskit_dpss.results.shots import REGISTER_NAME, Shots, read_run, read_shots
from qiskit_dpss.simulation.simulator import check_gate_by_gate, simulate

_BATCH_EFFORT = 2**33  # multiplications in one batch of simulated shots, a few seconds
_GATE_EFFORT = 2**12  # Aer's overhead for one gate, in multiplications
_FEWEST_IN_BATCH = 128  # shots, to outweigh the start of a job
_IMPOSSIBLE_ZEROS = 40  # at so many random offsets, only one run in 10^12 reads 0 in every shot


class EstimationJob:
    """A submitted experiment, as :func:`submit` returns it.

    The job's result holds all that :func:`decode` needs. So to finish in another process, keep
    :meth:`job_id`, and call ``decode(service.job(job_id).result())`` there.

    Example:
        >>> from qiskit.circuit.library import TGate, XGate
        >>> from qiskit_aer import AerSimulator
        >>> from qiskit_dpss import SemiClassicalQPE, decode, submit
        >>> qpe = SemiClassicalQPE(TGate(), 6, state_preparation=XGate())
        >>> job = submit(qpe, shots=100, backend=AerSimulator(), seed=1)
        >>> job.job_id() == job.provider_job.job_id()
        True
        >>> job.result().phase == decode(job.provider_job.result()).phase
        True
    """

    def __init__(
        self, provider_job: ProviderJob, sent: Sweep | None = None, *, guessed_target: bool = False
    ) -> None:
        self._provider_job, self._sent, self._guessed_target = provider_job, sent, guessed_target

    @property
    def provider_job(self) -> ProviderJob:
        """The sampler's or backend's own job, for its status, its raw result, or to cancel it."""
        return self._provider_job

    def job_id(self) -> str:
        """Return the id of the provider's job."""
        return self._provider_job.job_id()

    def result(self) -> Estimate:
        """Wait for the job, and return the estimate that :func:`decode` gives.

        An interrupt or a dropped connection does not cancel the job. The exception then names the
        job's id, and this method can be called again.

        Returns:
            An estimate of whichever quantity the experiment was built for.

        Raises:
            ValueError: If the sampler could not run the circuit, or no shot is usable.
        """
        return decode(shots_of(self))

    def __repr__(self) -> str:
        return f"<EstimationJob {self.job_id()!r}>"

    def _wait(self) -> Shots:
        if self._sent is None:
            return read_shots(self._provider_job.result())
        advice = (
            f"Job {self.job_id()} was submitted, and this has not cancelled it. If it has not "
            "failed, carry on in any process with "
            f"qiskit_dpss.decode(service.job({self.job_id()!r}).result()), or call result() again "
            "on the job that submit returned."
        )
        try:
            with _advising(advice):
                result = self._provider_job.result()
        except AerError as error:
            if not self._guessed_target:
                raise
            raise ValueError(
                f"sampler could not run the circuit ({error}); pass the backend that it was made "
                "from as backend=, so that the circuit is transpiled for it."
            ) from error
        shots = read_run(result, self._sent.circuit)
        outcome = dict(shots.registers)[REGISTER_NAME]
        if self._sent.num_bindings >= _IMPOSSIBLE_ZEROS and not outcome.array.any():
            raise ValueError(
                "sampler read 0 in every shot at every offset, as happens when its backend returns "
                "only counts; pass that backend as backend=, and leave sampler out."
            )
        return shots


def shots_of(job: EstimationJob) -> Shots:
    """Wait for a job, and return its shots with the metadata of the circuit that was sent."""
    return job._wait()  # noqa: SLF001


def submit(
    experiment: ExperimentLike,
    *,
    shots: int | None = None,
    backend: BackendV2 | None = None,
    sampler: BaseSamplerV2 | None = None,
    seed: SeedLike = None,
) -> EstimationJob:
    """Submit an experiment as one job, and return without waiting for it.

    The circuit is first fitted to the backend: random offsets are drawn here and sent as parameter
    values, resets become conditional X gates, and the qubits are picked by their calibration.
    :func:`sampler_pub` returns the result of that. With no backend and no sampler there is no
    queue, and the default simulator has finished when this returns. If you added a register to the
    circuit, it simulates every gate, so that the raw result holds that register too.

    Args:
        experiment: A phase-estimation circuit, with every parameter but its offset bound, or an
            experiment that holds one, such as an :class:`EnergyExperiment`.
        shots: The number of shots. The default is the experiment's own, or 1024 for a circuit.
        backend: The backend to transpile for, and to run on unless ``sampler`` is given.
        sampler: A ``SamplerV2``. Pass ``backend`` too if the sampler does not expose its own.
        seed: An integer or a ``numpy.random.Generator``, for the transpiler, the offsets and the
            simulator. Different seeds give independent runs. A sampler keeps its own seed.

    Returns:
        The job, whose ``result()`` is the estimate.

    Raises:
        TypeError: If ``experiment`` is a plain circuit, as ``transpile`` and QPY return.
        ValueError: If a parameter is unbound, the backend or sampler cannot run the circuit, or
            the job is past IBM's limits. Nothing has been submitted then.

    Warns:
        UserWarning: Before submitting, if the calibration says that the peak will not stand out.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_aer import AerSimulator
        >>> from qiskit_dpss import EnergyExperiment, submit
        >>> hamiltonian = SparsePauliOp(["X", "Z"], [0.6, 0.8])
        >>> experiment = EnergyExperiment(hamiltonian, [0, 1], precision=0.01, overlap=0.8)
        >>> job = submit(experiment, backend=AerSimulator(), seed=1)
        >>> low, high = job.result().interval
        >>> low < -1 < high
        True
    """
    check_run_arguments(backend, sampler, seed)
    qpe, shots = unpack(experiment, shots)
    meter = Progress(enabled=False)
    return launch(qpe, shots, backend, sampler, seed, meter, every_register=True)


def launch(
    qpe: PhaseEstimator,
    shots: int,
    backend: BackendV2 | None,
    sampler: BaseSamplerV2 | None,
    seed: SeedLike,
    meter: Progress,
    *,
    every_register: bool = False,
) -> EstimationJob:
    """Do the work of :func:`submit` on checked arguments, reporting to ``meter``."""
    rng = np.random.default_rng(seed)
    if backend is None and sampler is None:
        if every_register and _has_added_bits(qpe):  # a spectrum gives only the outcome
            check_gate_by_gate(qpe, shots)
            result = None
        else:
            result = simulate(qpe, shots, rng, meter)
        return EstimationJob(FinishedJob(result or _simulate_gates(qpe, shots, rng, meter)))
    where = Destination.of(backend, sampler)
    meter.status = "transpiling"
    sweep = fit(qpe, shots, where, rng)
    meter.status = "submitting"
    with _advising(
        "No job id came back. A service may have taken the job all the same, so look among its "
        "latest jobs before you submit again; qiskit_dpss.decode reads the result of any of them."
    ):
        job = start(sweep, where, rng)
    meter.status = f"waiting for job {job.job_id()}"
    return EstimationJob(job, sweep, guessed_target=backend is None)


def _has_added_bits(qpe: PhaseEstimator) -> bool:
    """Say whether the circuit has clbits that are the user's own."""
    others = set(qpe.clbits) - set(register_of(qpe, REGISTER_NAME))
    parts = labelled(qpe) if others else []
    return bool(others.difference(*(i.clbits for part, i in parts if part.purpose not in USERS)))


def _simulate_gates(
    qpe: PhaseEstimator, shots: int, rng: np.random.Generator, meter: Progress
) -> PrimitiveResult:
    """Run every gate on Aer. Nothing can stop one of its jobs, so each is kept short."""
    meter.status = "transpiling"
    where = Destination.of(None, None)
    sweep = fit(qpe, shots, where, rng)
    effort = len(sweep.circuit) * (_GATE_EFFORT + 2**qpe.num_qubits)
    runs, done = [], 0
    for batch in sweep.batches(max(_BATCH_EFFORT // effort, _FEWEST_IN_BATCH)):
        meter.status = f"{done} of {shots} shots done"
        run = dict(read_run(start(batch, where, rng).result(), batch.circuit).registers)
        rows = (batch.num_bindings,) if sweep.values else ()
        runs.append({name: bits.reshape(rows) for name, bits in run.items()})
        done += batch.num_bindings * batch.shots_each
    join = BitArray.concatenate if sweep.values else BitArray.concatenate_shots
    joined = {str(name): join([run[name] for run in runs]) for name in runs[0]}
    data = DataBin(**joined, shape=joined[REGISTER_NAME].shape)
    return PrimitiveResult([SamplerPubResult(data, {"circuit_metadata": sweep.circuit.metadata})])


@contextlib.contextmanager
def _advising(advice: str) -> Iterator[None]:
    """Add advice to whatever is raised, which keeps its type."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        interrupt.args = (advice,)
        raise
    except Exception as error:
        if advice not in getattr(error, "__notes__", ()):
            error.add_note(advice)
        raise
