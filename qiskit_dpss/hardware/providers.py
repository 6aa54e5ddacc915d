"""Starting one job on a sampler or a backend, and reading the outcomes from its result.

Simulating only the part of a fake backend's chip that a circuit uses.

The backend's own simulator models the whole chip, which takes seconds at each run. It also lets no
waiting qubit decay if any qubit on the chip lacks a T1, as one of FakeKingston's does.
"""

from __future__ import annotations

import uuid
from collections import Counter
from typing import Any, Protocol

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.primitives import BackendSamplerV2, BitArray, PrimitiveResult, StatevectorSampler
from qiskit.providers import BackendV2, JobStatus, JobV1
from qiskit.result import Result
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.backends.aerbackend import AerBackend
from qiskit_aer.noise import NoiseModel

from qiskit_dpss.hardware.calibration import calibrated, every_gate, placed
from qiskit_dpss.hardware.destination import Destination
from qiskit_dpss.hardware.host_offsets import Sweep
from qiskit_dpss.results.shots import REGISTER_NAME

_IMPOSSIBLE_ZEROS = 40  # at so many random offsets, only one run in 10^12 reads 0 in every shot


class ProviderJob(Protocol):
    """The job of a sampler or a backend."""

    def job_id(self) -> str:
        """Return the job's id."""

    def result(self) -> Any:
        """Wait for the job, and return its result."""


class FinishedJob(JobV1):
    """A job that the default simulator has already run."""

    def __init__(self, result: PrimitiveResult) -> None:
        super().__init__(None, str(uuid.uuid4()))
        self._result = result

    def submit(self) -> None:
        """Do nothing, since the job has run."""

    def status(self) -> JobStatus:
        """Return ``JobStatus.DONE``."""
        return JobStatus.DONE

    def result(self) -> PrimitiveResult:
        """Return the result."""
        return self._result


def start(sweep: Sweep, where: Destination, rng: np.random.Generator) -> ProviderJob:
    """Submit one job, and return without waiting for it."""
    backend, sampler = where.backend, where.sampler
    if sampler is None and where.is_ibm_device:
        from qiskit_ibm_runtime import SamplerV2

        sampler = SamplerV2(backend)
    if sampler is None:
        # Aer seeds shot s with seed + s, so nearby seeds would share shots. Scattered ones do not.
        return _start_on_backend(sweep, backend, {"seed_simulator": int(rng.integers(2**62))})
    if isinstance(sampler, BackendSamplerV2) and "memory" not in sampler.backend.options:
        # Of a backend that returns only counts, this sampler reports every bit as 0.
        options = {"seed_simulator": sampler.options.seed_simulator}
        return _start_on_backend(
            sweep, sampler.backend, options | (sampler.options.run_options or {})
        )
    if isinstance(sampler, StatevectorSampler) and sweep.values and sampler.seed is not None:
        # It would start every binding from the same seed, unless the seed is a generator.
        sampler = StatevectorSampler(seed=np.random.default_rng(sampler.seed))
    return sampler.run([sweep.pub()])


def _start_on_backend(sweep: Sweep, backend: BackendV2, options: dict[str, Any]) -> ProviderJob:
    circuit, values, shots = sweep.pub()
    if type(backend).run.__module__.startswith("qiskit_ibm_runtime.fake_provider"):
        backend, circuit = cut_out(backend.target, circuit)
    options = options | {"shots": shots} | ({"memory": True} if "memory" in backend.options else {})
    if values is None:
        return backend.run([circuit], **options)
    if isinstance(backend, AerBackend):
        binds = dict(zip(circuit.parameters, values.T.tolist(), strict=True))
        return backend.run([circuit], parameter_binds=[binds], **options)
    # The stamp lists every offset, so it travels with the first circuit alone.
    bare = circuit.copy()
    bare.metadata = {}
    bound = [bare.assign_parameters(row) for row in values]
    bound[0].metadata = circuit.metadata
    return backend.run(bound, **options)


def outcome_bits(result: PrimitiveResult | Result, sweep: Sweep) -> BitArray:
    """Return the outcome register of every shot, whether or not the metadata came back."""
    if not isinstance(result, Result):
        bits = result[0].data[REGISTER_NAME]
        if sweep.num_bindings >= _IMPOSSIBLE_ZEROS and not bits.array.any():
            raise ValueError(
                "sampler read 0 in every shot at every offset, as happens when its backend returns "
                "only counts; pass that backend as backend=, and leave sampler out."
            )
        return bits
    (register,) = (item for item in sweep.circuit.cregs if item.name == REGISTER_NAME)
    places = [sweep.circuit.find_bit(clbit).index for clbit in register]
    rows = [
        BitArray.from_samples(_shots_of(result.data(index)), sweep.circuit.num_clbits).array
        for index in range(sweep.num_bindings)
    ]
    array = np.stack(rows) if sweep.values else rows[0]
    return BitArray(array, sweep.circuit.num_clbits).slice_bits(places)


def _shots_of(data: dict[str, Any]) -> list[int]:
    """Return the clbits of each shot as an integer, from the memory or else from the counts."""
    keys = data.get("memory")
    if not keys:
        # The last binding may be cut short, so the order must not depend on the outcomes.
        keys = list(Counter(data["counts"]).elements())
        np.random.default_rng(0).shuffle(keys)
    return [int(key, 16) if key.startswith("0x") else int(key.replace(" ", ""), 2) for key in keys]


def cut_out(target: Target, circuit: QuantumCircuit) -> tuple[AerSimulator, QuantumCircuit]:
    """Return Aer with the noise of the qubits in use, and the circuit on those qubits alone."""
    used = sorted({qubit for _, qubits in placed(circuit) for qubit in qubits})
    known = target.qubit_properties and [target.qubit_properties[qubit] for qubit in used]
    part = Target(num_qubits=len(used), dt=target.dt, qubit_properties=known)
    gates = set(every_gate(circuit))
    for name in sorted({name for name, _ in gates}):
        properties = {
            tuple(map(used.index, qubits)): calibrated(target, name, qubits)
            for other, qubits in gates
            if other == name
        }
        part.add_instruction(target.operation_from_name(name), properties)
    dag = circuit_to_dag(circuit, copy_operations=False)
    dag.remove_qubits(*(qubit for place, qubit in enumerate(circuit.qubits) if place not in used))
    noise = NoiseModel.from_backend(AerSimulator(target=part))
    return AerSimulator(noise_model=noise), dag_to_circuit(dag, copy_operations=False)
