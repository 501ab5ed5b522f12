"""What the groups of one table must agree on: the meaning of a weight, and their clusters."""

import inspect
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from fidsurv._analyses.many.splitting import Group
from fidsurv._core.data.columns import among_rows
from fidsurv._core.data.frames import column_of
from fidsurv._core.data.sampling import SharedClusters, read_clusters, read_robust
from fidsurv._core.data.units import number_by_content
from fidsurv._core.runtime.types import Array


def settle_robust(fit: Any, groups: dict[Hashable, Group]) -> None:
    """Decide robust="auto" for the whole table: one group's weights may happen to be whole."""
    parameter = inspect.signature(fit).parameters.get("robust")
    first = next(iter(groups.values())).arguments
    if parameter is None or str(first.get("robust", parameter.default)) != "auto":
        return
    is_robust = False
    for rows, arguments in groups.values():
        weights = arguments.get("weights")
        if arguments.get("weights_col") is not None:
            weights = column_of(arguments["df"], "weights_col", arguments["weights_col"])
        with among_rows(rows):
            is_robust |= read_robust("auto", weights, has_clusters=False)
    if is_robust:
        for _, arguments in groups.values():
            arguments["robust"] = True


def share_clusters(groups: dict[Hashable, Group], seed: int, n_samples: int) -> None:
    """Give a cluster the same multipliers in every group, so that the groups' draws are paired."""
    arguments = [group.arguments for group in groups.values()]
    if "clusters" not in arguments[0]:
        return
    with among_rows(np.concatenate([group.rows for group in groups.values()])):
        clusters = read_clusters("clusters", pd.concat([x["clusters"] for x in arguments]))
    sizes = [len(group.rows) for group in groups.values()]
    content = [np.repeat(np.arange(len(sizes)), sizes)]
    for name in sorted(arguments[0]):
        if name != "clusters" and isinstance(arguments[0][name], pd.Series):
            content.append(_ranks(pd.concat([x[name] for x in arguments])))
    numbers = number_by_content(content, clusters)

    # Fits of another table may have the same seed, but are not paired with these.
    rows = pd.DataFrame(np.transpose([*content, numbers]))
    times = pd.concat([x["durations"] for x in arguments], ignore_index=True)
    hashes = pd.util.hash_pandas_object(rows.assign(times=times), index=False)
    family = (int(hashes.to_numpy().sum()) + seed + n_samples) % 2**63
    n_clusters_by_group = len(rows.iloc[:, [0, -1]].drop_duplicates())
    is_matched = n_clusters_by_group > len(np.unique(numbers))
    for k, own in enumerate(np.split(numbers, np.cumsum(sizes)[:-1])):
        arguments[k]["clusters"] = SharedClusters(own, seed, (family, k), is_matched)


def _ranks(column: pd.Series) -> Array:
    return pd.factorize(column, sort=True)[0]
