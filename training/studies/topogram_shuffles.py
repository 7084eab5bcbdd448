"""What topogram-cnn makes of real recordings whose labels are shuffled within each person.

Run `python training/studies/topogram_shuffles.py EEGMMIDB_FOLDER`.
"""

import sys
from dataclasses import replace

import numpy as np

from bci_server.pipeline.errors import BciError
from bci_training.data.loading import load_training_data
from bci_training.recipe import load_recipe
from bci_training.training import fit

N_SHUFFLES = 5


def main(folder: str) -> None:
    recipe = load_recipe("topogram-cnn", {"method.test.permutations": 500})
    data, rng = load_training_data(recipe, folder), np.random.default_rng(0)
    for _ in range(N_SHUFFLES):
        shuffled = [replace(each, labels=rng.permutation(each.labels)) for each in data.sessions]
        try:
            print(fit(recipe, replace(data, sessions=shuffled))[1].notes["Clusters"])
        except BciError as error:
            print(error)


if __name__ == "__main__":
    main(sys.argv[1])
