"""What the user asked of a sampler."""

from dataclasses import dataclass

from fidsurv._core.runtime.types import Seed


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
