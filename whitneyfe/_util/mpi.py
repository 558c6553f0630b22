"""Collective steps over MPI ranks."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..errors import WhitneyError
from .arrays import Array


def communicator(comm: Any = None) -> Any:
    """The given mpi4py communicator, or that of all ranks."""
    if comm is not None:
        return comm
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise WhitneyError(
            f"MPI is not available ({error}); install whitneyfe's `parallel` extra and an MPI "
            "library, such as the `mpich` package"
        ) from error
    return MPI.COMM_WORLD


@contextmanager
def together(comm: Any) -> Iterator[None]:
    """If the block fails on one rank, raise on all, so that none waits for ever."""
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    messages = comm.allgather(None if failure is None else f"{type(failure).__name__}: {failure}")
    if failure is not None:
        raise failure
    for rank, message in enumerate(messages):
        if message is not None:
            raise WhitneyError(f"rank {rank} failed with {message}")


def least_and_sum(comm: Any, rows: Array, values: Array) -> tuple[Array, Array]:
    """For each row of global ids: the least of its `values` on any rank, and their sum.

    Equal rows meet on the rank that their first id names, so no rank ever holds them all.
    """
    size = comm.Get_size()
    destinations = rows[:, 0] % size
    order = np.argsort(destinations, kind="stable")
    cuts = np.searchsorted(destinations[order], np.arange(1, size))
    received = comm.alltoall(np.split(np.column_stack([rows, values])[order], cuts))

    table = np.concatenate(received)
    names = np.unique(table[:, :-1], axis=0, return_inverse=True)[1].ravel()
    least = np.full(len(table), np.iinfo(np.int64).max)
    total = np.zeros(len(table), np.int64)
    np.minimum.at(least, names, table[:, -1])
    np.add.at(total, names, table[:, -1])

    ends = np.cumsum([len(part) for part in received])[:-1]
    replies = np.split(np.column_stack([least[names], total[names]]), ends)
    answers = np.empty((len(rows), 2), np.int64)
    answers[order] = np.concatenate(comm.alltoall(replies))
    return answers[:, 0], answers[:, 1]
