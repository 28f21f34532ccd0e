"""The stationary law of a finite Markov chain."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from imcp_ros.arrays import Floats
from imcp_ros.errors import ImcpError
from imcp_ros.plants.measures.checks import finite, square
from imcp_ros.plants.measures.laws import Weighted


def chain_law(transitions: ArrayLike, states: ArrayLike | None = None) -> Weighted:
    """`transitions[i, j]` is the chance of going from i to j. `states[i]` is i unless given."""
    matrix = square("transitions", transitions)
    wrong = np.flatnonzero((matrix < 0).any(axis=1) | (np.abs(matrix.sum(axis=1) - 1) > 1e-6))
    if wrong.size:
        raise ImcpError(
            f"Row {wrong[0]} of `transitions` is not a law. Row i holds the chances of going from "
            "state i to each state: none is negative, and they sum to 1."
        )
    points = np.arange(float(len(matrix))) if states is None else finite("states", states)
    if points.ndim not in (1, 2) or len(points) != len(matrix):
        raise ImcpError(f"`states` needs {len(matrix)} rows, but has shape {points.shape}.")
    probabilities = stationary(matrix, "Give only the part in which the system runs.")
    return Weighted(points.reshape(len(matrix), -1), probabilities)


def stationary(transitions: Any, remedy: str) -> Floats:
    """Solve the balance equations of a dense or sparse matrix. Refuses several solutions."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components
    from scipy.sparse.linalg import spsolve

    matrix = sparse.csr_matrix(transitions)
    _, classes = connected_components(matrix, connection="strong")
    sources, destinations = (classes[ends] for ends in matrix.nonzero())
    closed = np.setdiff1d(classes, sources[sources != destinations])
    if len(closed) > 1:
        raise ImcpError(
            f"The system has no unique invariant measure: it has {len(closed)} separate parts "
            f"that it never leaves, each with a measure of its own. {remedy}"
        )
    recurrent = np.flatnonzero(classes == closed[0])
    n = len(recurrent)
    balance = (matrix[recurrent][:, recurrent].T - sparse.identity(n)).tocsr()
    # One balance equation follows from the others, and makes room for the total of 1.
    equations = sparse.vstack([balance[:-1], np.ones((1, n))], format="csc")
    probabilities = np.zeros(matrix.shape[0])
    probabilities[recurrent] = np.maximum(spsolve(equations, np.eye(1, n, n - 1)[0]), 0)
    probabilities /= probabilities.sum()
    return probabilities
