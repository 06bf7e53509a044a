"""Why a node cannot be converted. The tracer adds the node's name."""

from typing import Any

from pynq_snn.errors import ConversionError


class UnsupportedError(Exception):
    def __init__(self, reason: str, remedy: str) -> None:
        super().__init__(f"{reason}. {remedy}")


class RefusedNodeError(ConversionError):
    """A node that is valid, and does not convert."""

    def __init__(self, message: str, node: Any = None) -> None:
        super().__init__(message)
        self.node = node


class MisreadInputError(Exception):
    """The input's axes were guessed wrongly. `shape` is the map that the graph makes of it."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__(shape)
        self.shape = shape


RETRAIN_WITH_RELU = "Replace it with ReLU, then fine-tune and export the model again"
KNOWN_LAYERS = (
    "Build the model from dense, convolution, pooling, batch normalisation and ReLU layers, "
    "joined by addition or concatenation"
)
EXPORT_FOR_INFERENCE = "Export the model for inference; in PyTorch, call model.eval() first"
SCIKIT_LEARN = (
    "Of scikit-learn's models, MLPs with ReLU and linear models such as LogisticRegression, "
    "LinearSVC and Ridge convert, with or without a scaler or PCA before them"
)
_TRAIN_A_NETWORK = "Train a neural network or a linear model"

_ACTIVATIONS = (
    "Sigmoid Tanh Elu Selu Celu Gelu Erf Mish Swish Softplus Softsign HardSigmoid HardSwish "
    "Softmax LogSoftmax Abs Exp Log Pow Sqrt"
)
_NORMALISATIONS = (
    "LayerNormalization InstanceNormalization GroupNormalization RMSNormalization LpNormalization "
    "MeanVarianceNormalization LRN"
)
ENLARGING = "Resize Upsample ConvTranspose DepthToSpace"
_KINDS = {
    _ACTIVATIONS: ("a firing rate can stand for ReLU, but not this function", RETRAIN_WITH_RELU),
    _NORMALISATIONS: (
        "it normalises each sample by its own statistics",
        "Replace it with batch normalisation, then fine-tune and export the model again",
    ),
    "Round Floor Ceil Sign": (
        "it rounds activations, and is not a quantiser that states its levels",
        "Export a Brevitas model with brevitas.export.export_qonnx, and a QKeras model with "
        "qonnx.converters.from_keras",
    ),
    "Trunc FloatQuant MultiThreshold": (
        "of QONNX's operators, only Quant and BipolarQuant convert",
        "Convert the model before FINN's transformations. In place of Brevitas' TruncAvgPool2d, "
        "use AvgPool2d and then QuantIdentity",
    ),
    "RNN LSTM GRU Loop Scan": (
        "rate conversion has no recurrence",
        "Train a recurrent spiking network, and import it through NIR",
    ),
    "TreeEnsemble TreeEnsembleClassifier TreeEnsembleRegressor": (
        "decision trees are not made of neurons",
        _TRAIN_A_NETWORK,
    ),
    "SVMClassifier SVMRegressor": (
        "it compares each sample with support vectors, and has no layer of weights",
        _TRAIN_A_NETWORK,
    ),
    "LinearClassifier": (
        "it lacks weights or an intercept for each class, or its post_transform is not NONE, "
        "LOGISTIC or SOFTMAX",
        "Export it again with skl2onnx",
    ),
    "Binarizer CastMap CategoryMapper DictVectorizer FeatureVectorizer Imputer LabelEncoder "
    "Normalizer OneHotEncoder": (
        "it prepares the features in a way that neurons cannot",
        "Apply that step to the data yourself, and export only the steps after it",
    ),
    ENLARGING: (
        "the engines cannot resize or enlarge a feature map",
        "If it resizes the input, do that before the model",
    ),
}


def refusal_of(operator: str) -> UnsupportedError:
    for operators, (reason, remedy) in _KINDS.items():
        if operator in operators.split():
            return UnsupportedError(reason, remedy)
    return UnsupportedError("this operator has no spiking form", KNOWN_LAYERS)
