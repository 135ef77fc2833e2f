"""Controls that are angles, which an NLP may leave a whole turn apart from node to node."""

from dataclasses import replace

import numpy as np

from occontrol.collocation.iterate import Iterate

TURN = 2 * np.pi


def unwound(iterate: Iterate) -> Iterate:
    """Take out whole turns from each control, where that changes nothing but the control."""
    nlp, parameters, z = iterate.nlp, iterate.case.parameters, iterate.z
    low, high = iterate.case.table[nlp.box[:, : nlp.n]]
    for nodes in (column for layout in nlp.layouts for column in layout.u.T):
        if not np.abs(np.append(np.diff(z[nodes]), z[nodes].mean())).max() > np.pi:
            continue
        trial = z.copy()
        trial[nodes] = np.unwrap(z[nodes])
        centre = np.clip(0.0, low[nodes[0]] + np.pi, high[nodes[0]] - np.pi)
        trial[nodes] -= TURN * np.round((trial[nodes].mean() - centre) / TURN)
        if ((low <= trial) & (trial <= high))[nodes].all():
            (g, slopes), (moved, moved_slopes) = (
                nlp.first(z, parameters),
                nlp.first(trial, parameters),
            )
            if np.allclose(g, moved) and np.allclose(slopes, moved_slopes, equal_nan=True):
                z = trial
    return iterate if z is iterate.z else replace(iterate, z=z)
