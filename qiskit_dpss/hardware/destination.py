"""Where a circuit is to run: the backend and sampler that the user passed, and what they are."""

from __future__ import annotations

from dataclasses import dataclass

from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.backends.aerbackend import AerBackend
from qiskit_aer.primitives import SamplerV2 as AerSampler

from qiskit_dpss import checks
from qiskit_dpss.checks import SeedLike


def check_run_arguments(
    backend: BackendV2 | None, sampler: BaseSamplerV2 | None, seed: SeedLike
) -> None:
    """Check the arguments that say how to run. It is cheap, so call it before building."""
    checks.seed(seed)
    if backend is not None and not isinstance(backend, BackendV2):
        raise TypeError(
            f"backend is a {type(backend).__name__}; pass a BackendV2, or a sampler as sampler=."
        )
    if isinstance(sampler, type):
        raise TypeError(f"sampler is the class {sampler.__name__}; pass an instance of it.")
    if sampler is not None and (isinstance(sampler, BackendV2) or not hasattr(sampler, "run")):
        raise TypeError(
            f"sampler is a {type(sampler).__name__}; pass a SamplerV2, or a backend as backend=."
        )


@dataclass(frozen=True)
class Destination:
    """A backend to transpile for, and the sampler that runs the circuit, if there is one."""

    backend: BackendV2
    sampler: BaseSamplerV2 | None

    @classmethod
    def of(cls, backend: BackendV2 | None, sampler: BaseSamplerV2 | None) -> Destination:
        """Take the backend that was passed, or else the sampler's, or else Aer."""
        return cls(backend or _backend_of(sampler) or AerSimulator(), sampler)

    @property
    def follows_ibm_rules(self) -> bool:
        """Whether the backend is one of IBM's, real or fake."""
        return _is_from_ibm(self.backend)

    @property
    def is_ibm_device(self) -> bool:
        """Whether the shots come from IBM's hardware."""
        return _is_ibm_device(self._runner)

    @property
    def is_simulated(self) -> bool:
        """Whether the shots are known to come from a simulator."""
        runner = self._runner
        fake = _is_from_ibm(runner) and not _is_ibm_device(runner)
        local = AerBackend, GenericBackendV2, AerSampler, StatevectorSampler
        return fake or isinstance(runner, local)

    @property
    def max_circuits(self) -> int | None:
        """The most bindings in one job. IBM's sampler takes any number."""
        return None if self.follows_ibm_rules else self.backend.max_circuits

    @property
    def _runner(self) -> BackendV2 | BaseSamplerV2:
        if isinstance(self.sampler, AerSampler | StatevectorSampler):
            return self.sampler
        return _backend_of(self.sampler) or self.backend


def _backend_of(sampler: BaseSamplerV2 | None) -> BackendV2 | None:
    backend = getattr(sampler, "backend", None)
    backend = backend() if callable(backend) else backend
    return backend if isinstance(backend, BackendV2) else None


# The runtime is an optional dependency, so its classes are known by name.
def _is_from_ibm(runner: object) -> bool:
    return any(kind.__module__.startswith("qiskit_ibm_runtime") for kind in type(runner).__mro__)


def _is_ibm_device(runner: object) -> bool:
    names = (kind.__name__ for kind in type(runner).__mro__)
    return _is_from_ibm(runner) and "IBMBackend" in names
