"""How well wMEM and minimum norm find simulated patches: python training/studies/wmem_patches.py

The EEG comes from a finer cortex than the one that localises it. With a wrong head, the true skull
also conducts twice as well, and the electrodes are off by about 4 mm.
"""

from collections.abc import Iterator

import numpy as np

from bci_server.pipeline.adaptation.auc import auc
from bci_server.pipeline.data import Array
from bci_training.methods.rcsp_wmem.head import SCALP, build_head, distances, template
from bci_training.methods.rcsp_wmem.wmem import (
    minimum_norm,
    strongest,
    wavelet_boxes,
    whitening,
    wmem,
)
from bci_training.recipe import load_recipe

RADIUS = 15.0  # Millimetres.


def patch_errors(snr: float, n_patches: int, wrong_head: bool) -> Iterator[Array]:
    """For each patch, wMEM's and minimum norm's peak error (mm), dispersion (mm) and AUC.

    `snr` is the patch's power over the background's, across all channels and 2.5 s.
    """
    rng = np.random.default_rng(0)
    head = template(load_recipe("rcsp-wmem-paper").spec.preprocessing.channels)
    sites = head.electrodes + wrong_head * rng.normal(0, 0.003 / SCALP, head.electrodes.shape)
    sites /= np.linalg.norm(sites, axis=1, keepdims=True)
    true = build_head(sites, 1500, skull=0.008 if wrong_head else 0.004)
    gain = true.gain - true.gain.mean(axis=0)
    time = np.arange(250) / 100

    def background(n_samples: int) -> Array:
        brain = gain @ rng.standard_normal((gain.shape[1], n_samples)) / np.linalg.norm(gain)
        return np.asarray(brain + rng.normal(0, 0.2 / np.sqrt(len(gain)), brain.shape))

    whitener = whitening(np.cov(background(2000)))
    for centre in rng.permutation(true.sources[true.sources[:, 2] > 0.2])[:n_patches, None]:
        burst = np.sin(2 * np.pi * rng.uniform(9, 22) * time) * np.exp(-8 * (time - 1.25) ** 2)
        signal = np.outer(gain @ (distances(centre, true.sources)[0] < RADIUS), burst)
        noise = background(len(time))
        eeg = signal * np.sqrt(snr) * np.linalg.norm(noise) / np.linalg.norm(signal) + noise
        boxes, lead = strongest(wavelet_boxes(whitener @ eeg), 16), whitener @ head.gain
        away = distances(centre, head.sources)[0]
        maps = (np.array([wmem(boxes, lead, head), minimum_norm(boxes, lead)]) ** 2).sum(axis=1)
        outside = np.maximum(away - RADIUS, 0) ** 2
        yield np.array(
            [
                (away[m.argmax()], np.sqrt(m @ outside / m.sum()), auc(m, away < RADIUS))
                for m in maps
            ]
        )


if __name__ == "__main__":
    print("Head   SNR     Method        Peak error  Dispersion  AUC")
    for head, decibels in (("right", 0), ("right", -10), ("wrong", 0), ("wrong", -10)):
        errors = np.mean(list(patch_errors(10 ** (decibels / 10), 100, head == "wrong")), axis=0)
        for name, (peak, spread, area) in zip(("wMEM", "minimum norm"), errors, strict=True):
            print(f"{head}{decibels:5} dB  {name:14}{peak:7.1f} mm{spread:9.1f} mm  {area:.3f}")
