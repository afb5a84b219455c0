"""Detection on a resource grid, written out in NumPy for any host's grid objects."""

import numpy as np


def pilot_grid(grid, to_numpy):
    """Return what each stream sends where it has no data, in the shape of the pilot mask."""
    mask = to_numpy(grid.pilot_pattern.mask) != 0
    pilots = np.zeros(mask.shape, complex)
    pilots[mask] = to_numpy(grid.pilot_pattern.pilots).ravel()
    return pilots


def by_receivers(mimo, grid, management, inputs, to_numpy, prior, stream_bits=1):
    """Cancel the pilots, and call `mimo(y, h, s, prior, stream_bits)` on each receiver's grid."""
    y, h, err_var, no = inputs
    is_data, pilots = to_numpy(grid.pilot_pattern.mask) == 0, pilot_grid(grid, to_numpy)
    stream_bits = np.broadcast_to(stream_bits, prior.shape[:3])[..., None, None]
    unknown = is_data & (stream_bits > 0)
    y = y[..., grid.effective_subcarrier_ind] - np.einsum("brntsof,tsof->brnof", h, pilots)
    errors = np.einsum("brntsof,btsof->brnof", err_var, unknown + abs(pilots) ** 2)
    variance = no[..., None, None] + errors
    h = h * unknown[:, None, None]

    width = prior[0].size // is_data.sum()
    on_grid = np.zeros((len(y), *is_data.shape, width))
    on_grid[:, is_data] = prior.reshape(len(y), -1, width)
    detected = np.full_like(on_grid, np.nan)
    for receiver, own in enumerate(management.stream_association.astype(bool)):
        channel = np.moveaxis(h[:, receiver], (4, 5), (1, 2))
        others = channel[..., ~own]
        s = others @ others.conj().swapaxes(-1, -2)
        s += np.einsum("bnof,nm->bofnm", variance[:, receiver], np.eye(y.shape[2]))
        own_prior, own_bits = (np.moveaxis(x[:, own], 1, 3) for x in (on_grid, stream_bits))
        result = mimo(np.moveaxis(y[:, receiver], 1, -1), channel[..., own], s, own_prior, own_bits)
        detected[:, own] = np.moveaxis(result, 3, 1)
    return detected[:, is_data].reshape(prior.shape)
