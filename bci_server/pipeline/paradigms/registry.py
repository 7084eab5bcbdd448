"""Every paradigm, by the name that a model gives."""

from bci_server.errors import BciError
from bci_server.pipeline.paradigms.continuous import Continuous
from bci_server.pipeline.paradigms.p300.speller import Speller
from bci_server.pipeline.paradigms.paradigm import Paradigm
from bci_server.pipeline.paradigms.ssvep.paradigm import Ssvep
from bci_server.pipeline.predictor import Predictor

PARADIGMS: dict[str, type[Paradigm]] = {
    "continuous": Continuous,
    "ssvep": Ssvep,
    "p300": Speller,
    "epochs": Paradigm,
}


def paradigm_for(predictor: Predictor) -> Paradigm:
    spec = predictor.spec
    if spec.paradigm not in PARADIGMS:
        raise BciError(
            f"Model '{spec.name}' is for the paradigm {spec.paradigm[:80]!r}, and this bci-server "
            f"has {', '.join(PARADIGMS)}. Upgrade bci-server."
        )
    return PARADIGMS[spec.paradigm](predictor)
