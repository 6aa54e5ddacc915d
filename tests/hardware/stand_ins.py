"""Stand-ins for IBM's service and for other providers' backends. All of them run on Aer."""

import json

from qiskit import QuantumCircuit
from qiskit.circuit import Measure
from qiskit.circuit.library import PhaseGate, XGate
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2, Options
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import RuntimeDecoder, RuntimeEncoder

from qiskit_dpss import SemiClassicalQPE
from tests.oracles import circle_distance


def phase_qpe(*size, phase=2.0, **options):
    return SemiClassicalQPE(PhaseGate(phase), *size, state_preparation=XGate(), **options)


def misses(estimate, phase=2.0):
    return int((circle_distance(estimate.samples, phase) > estimate.half_width).sum())


def for_aer(circuit):
    """Drop what only a device runs: stretched delays, and its own name for a measurement."""
    plain = QuantumCircuit(*circuit.qregs, *circuit.cregs, metadata=circuit.metadata)
    for item in circuit.data:
        if item.name == "measure_2":
            plain.append(Measure(), item.qubits, item.clbits)
        elif item.name not in ("delay", "barrier"):
            plain.append(item)
    return plain


class Service(BaseSamplerV2):
    """A sampler whose pubs and results pass through files, in the runtime's own wire format.

    A job runs only when its result is first asked for, so a submission that waits is noticed.
    """

    def __init__(self, folder, backend=None, failures=()):
        self.folder, self.failures, self._backend = folder, list(failures), backend
        self.pubs = []

    def backend(self):
        return self._backend

    def run(self, pubs, *, shots=None):
        self.pubs += pubs
        job = self.job(f"job{len(list(self.folder.glob('*.pubs')))}")
        job.path.with_suffix(".pubs").write_text(json.dumps(pubs, cls=RuntimeEncoder))
        return job

    def job(self, job_id):
        return StoredJob(self.folder / job_id, self.failures)


class StoredJob:
    def __init__(self, path, failures):
        self.path, self.failures = path, failures

    def job_id(self):
        return self.path.name

    def result(self):
        if self.failures:
            raise self.failures.pop(0)
        if not self.path.exists():
            pubs = json.loads(self.path.with_suffix(".pubs").read_text(), cls=RuntimeDecoder)
            result = AerSampler(seed=1).run([(for_aer(c), *rest) for c, *rest in pubs]).result()
            result[0].metadata.pop("simulator_metadata")
            self.path.write_text(json.dumps(result, cls=RuntimeEncoder))
        return json.loads(self.path.read_text(), cls=RuntimeDecoder)


class CountsBackend(BackendV2):
    """Another provider's backend. It returns sorted counts, with no memory."""

    target = AerSimulator().target

    def __init__(self, max_circuits=None, **options):
        super().__init__(name="counts")
        self.options.update_options(**options)
        self._max_circuits, self.jobs = max_circuits, []

    @classmethod
    def _default_options(cls):
        return Options(shots=1024)

    @property
    def max_circuits(self):
        return self._max_circuits

    def run(self, circuits, shots, seed_simulator=None, **_):
        assert len(circuits) <= (self._max_circuits or len(circuits))
        self.jobs.append(circuits)
        job = AerSimulator().run(circuits, shots=shots, seed_simulator=seed_simulator)
        for experiment in job.result().results:
            experiment.data.counts = dict(sorted(experiment.data.counts.items()))
        return job
