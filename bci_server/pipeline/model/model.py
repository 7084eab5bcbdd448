"""A model file, loaded and checked."""

import hashlib
import json
import re

import numpy as np
import onnxruntime
from pydantic import ValidationError

from bci_server.errors import BciError, explain
from bci_server.pipeline.data import Array
from bci_server.pipeline.model.spec import FORMAT_VERSION, METADATA_KEY, Spec

# A tensor names an external file under the key `location`, which follows its length in bytes.
_EXTERNAL_DATA = re.compile(rb"[\x00\x08]location")


class Model:
    """An ONNX graph and its metadata. Read-only, so that sessions can share it."""

    def __init__(self, content: bytes, origin: str) -> None:
        self.sha256 = hashlib.sha256(content).hexdigest()
        self._session = open_graph(content, origin)
        self._content = content
        self.origin = origin
        """Its name or its path."""
        metadata = self._session.get_modelmeta().custom_metadata_map
        self.spec = parse_spec(metadata.get(METADATA_KEY), origin)
        self._inputs = {given.name: given.shape for given in self._session.get_inputs()}
        self._outputs = ["scores", "features", *["next_state"] * ("state" in self._inputs)]
        try:
            scores, features, *_ = self.run(self.blank_inputs())
        except Exception as error:  # ONNX Runtime's errors share no base class.
            raise BciError(
                f"Model '{origin}' doesn't run on the windows that its metadata describes "
                f"({error}). Export it again with `bci train` or `bci import`."
            ) from None
        if scores.shape != (1, len(self.spec.classes)) or features.ndim != 2:
            raise BciError(
                f"Model '{origin}' names {len(self.spec.classes)} classes, but gives scores of "
                f"shape {scores.shape} and features of shape {features.shape}. Export it again."
            )

    def computes_as(self, other: "Model") -> bool:
        """Whether the two give the same scores and features, whatever else their files say."""
        import onnx  # Slow to load, and seldom needed.

        ours, theirs = (
            (onnx.load_from_string(each._content).graph, each.spec.preprocessing, each.spec.classes)
            for each in (self, other)
        )
        return ours == theirs

    def blank_inputs(self) -> dict[str, Array]:
        """Every input that the graph takes, for one silent window of an unknown person."""
        spec = self.spec
        inputs: dict[str, Array] = {
            "windows": np.zeros((1, *spec.preprocessing.shape), np.float32),
            "present": np.ones((1, len(spec.preprocessing.channels)), np.float32),
            "frequencies": np.array(spec.frequencies, np.float32),
            "participant": np.zeros((1, len(spec.participant)), np.int64),
        }
        if "state" in self._inputs:
            inputs["state"] = np.zeros((1, self._inputs["state"][1]), np.float32)
        return {name: value for name, value in inputs.items() if name in self._inputs}

    def run(self, inputs: dict[str, Array]) -> list[Array]:
        """Scores, features and, if the graph has one, its next state."""
        outputs: list[Array] = self._session.run(self._outputs, inputs)
        return outputs


def open_graph(content: bytes, origin: str) -> onnxruntime.InferenceSession:
    if _EXTERNAL_DATA.search(content):
        raise BciError(
            f"Model '{origin}' refers to external data files, which could be any on this "
            "computer. Save it as one self-contained .onnx file."
        )
    options = onnxruntime.SessionOptions()
    # One thread that never spins, or idle sessions would burn a core.
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    options.log_severity_level = 4
    try:
        return onnxruntime.InferenceSession(
            content, options, providers=["CPUExecutionProvider"], enable_fallback=False
        )
    except Exception as error:
        raise BciError(
            f"Model '{origin}' is corrupt or is not an ONNX file ({str(error).strip()[:200]}). "
            "Copy or export it again."
        ) from None


def parse_spec(text: str | None, origin: str) -> Spec:
    if text is None:
        raise BciError(f"Model '{origin}' has no bci-server metadata. Wrap it with `bci import`.")
    try:
        fields = json.loads(text)
        version = fields.get("format_version") if isinstance(fields, dict) else None
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise BciError(
                f"Model '{origin}' has format version {version}, and this bci-server reads up to "
                f"{FORMAT_VERSION}. Upgrade bci-server."
            )
        return Spec.model_validate(fields).declared()
    except (ValueError, RecursionError) as error:
        cause = explain(error) if isinstance(error, ValidationError) else "it is not JSON"
        raise BciError(
            f"Model '{origin}' has corrupt metadata: {cause}. Export it again."
        ) from None
