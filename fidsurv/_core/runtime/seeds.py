"""What the user asked of a sampler, and the independent streams of its `random_state`."""

from dataclasses import dataclass

import numpy as np

from fidsurv._core.runtime.types import Seed

# Fixed, so that the number of threads changes no result.
N_STREAMS = 4


def spawn_seeds(random_state: Seed, count: int) -> list[np.random.SeedSequence]:
    """Independent seeds. A generator is advanced; any other seed is left as it was."""
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        root = np.random.SeedSequence(int.from_bytes(random_state.bytes(16), "little"))
    elif isinstance(random_state, np.random.SeedSequence):
        root = np.random.SeedSequence(random_state.entropy, spawn_key=random_state.spawn_key)
    else:
        root = np.random.SeedSequence(random_state)
    return root.spawn(count)


def spawn_generators(random_state: Seed, count: int = N_STREAMS) -> list[np.random.Generator]:
    """Independent generators, of NumPy's fastest kind."""
    return [np.random.Generator(np.random.SFC64(seed)) for seed in spawn_seeds(random_state, count)]


def as_integer(seed: np.random.SeedSequence) -> int:
    """A seed that can stand in an estimator's parameters."""
    return int(seed.generate_state(1, np.uint64)[0])


def integer_seed(random_state: Seed) -> int:
    """A seed that a model can keep, and save."""
    return as_integer(spawn_seeds(random_state, 1)[0])


@dataclass(frozen=True)
class Settings:
    """The constructor's arguments of the same names. The last three apply to chains only."""

    n_samples: int
    random_state: Seed
    n_jobs: int | None
    progress: bool | str
    n_burn: int | str = "auto"
    thin: int | str = "auto"
    min_ess: float = 400
