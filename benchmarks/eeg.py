"""The signal that every contender gets, and what it must make of it."""

import numpy as np
from numpy.typing import NDArray

MODEL = "motor-imagery"
WINDOW, STEP = 1.0, 0.5
CLASSES = ("left", "right")
BAND, ORDER = (8.0, 30.0), 4  # The peers' Butterworth filter.
CUE = 4  # Seconds between labels.

# The 64 channels of the model's training data, with those that it uses first.
MOTOR = "FC3 FCz FC4 T7 C5 C3 C1 Cz C2 C4 C6 T8 CP3 CPz CP4 P3 Pz P4 PO7 Oz PO8".split()
CAP = [
    *MOTOR,
    *"FC5 FC1 FC2 FC6 CP5 CP1 CP2 CP6 Fz F3 F4".split(),
    *"Fp1 Fpz Fp2 AF7 AF3 AFz AF4 AF8 F7 F5 F1 F2 F6 F8 FT7 FT8".split(),
    *"T9 T10 TP7 TP8 P7 P5 P1 P2 P6 P8 PO3 POz PO4 O1 O2 Iz".split(),
]
UNICORN = "Fz C3 Cz C4 Pz PO7 Oz PO8".split()
CYTON = "Fp1 Fp2 C3 C4 P7 P8 O1 O2".split()


def noise(n_samples: int, n_channels: int) -> NDArray[np.float32]:
    """Microvolts, (n_samples, n_channels). The channels share most of it, as on a head.

    Unrelated noise would count as `unworn`, and spare the server its alignment and adaptation.
    """
    sources = np.random.default_rng(0).standard_normal((n_samples, 1 + n_channels), np.float32)
    return 17 * sources[:, :1] + 10 * sources[:, 1:]
