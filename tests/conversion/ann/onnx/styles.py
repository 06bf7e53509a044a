"""Graphs as real exporters write them. Each gives its builder, its scores and its output."""

import numpy as np
from onnx import TensorProto

from tests.conversion.ann.onnx.graphs import Builder

STYLES = {}
TO_FIRST, TO_LAST = [0, 3, 1, 2], [0, 2, 3, 1]


def style(shape, **keywords):
    def register(write):
        def build():
            g = Builder(shape, **keywords)
            ends = write(g)
            return (g, ends, ends) if isinstance(ends, str) else (g, *ends)

        STYLES[write.__name__] = build

    return register


@style((None, 8, 8, 3), opset=13)
def tf2onnx_rescaling_and_same_stride(g):
    x = g.Transpose(g.Add(g.Mul(g.x, 2.0), -1.0), perm=TO_FIRST)
    x = g.Relu(g.conv(x, 3, 4, 3, 3, strides=[2, 2], pads=[0, 0, 1, 1]))
    x = g.Reshape(g.Transpose(x, perm=TO_LAST), [-1, 64])
    scores = g.Add(g.MatMul(x, g.weights(5, 64).T), g.weights(5))
    return scores, g.Softmax(scores)


@style((None, 8, 8, 3), opset=15)
def tf2onnx_mobilenet_block(g):
    x = g.Clip(g.conv(g.Transpose(g.x, perm=TO_FIRST), 3, 4, 3, 3, pads=[1] * 4), 0.0, 1.0)
    wide = g.Clip(g.norm(g.conv(x, 4, 8, 1, 1), 8), 0.0, 6.0)
    wide = g.Pad(wide, [0, 0, 1, 1, 0, 0, 1, 1])
    wide = g.Clip(g.conv(wide, 8, 8, 3, 3, group=8), 0.0, 6.0)
    narrow = g.norm(g.conv(wide, 8, 4, 1, 1), 4)
    x = g.Add(narrow, g.conv(g.Relu(g.conv(narrow, 4, 8, 1, 1)), 8, 4, 1, 1))
    x = g.Squeeze(g.GlobalAveragePool(g.Relu(g.conv(x, 4, 8, 1, 1))), [2, 3])
    return g.dense(x, 8, 4)


@style((None, 12, 3), opset=13)
def tf2onnx_conv1d_as_conv2d(g):
    x = g.Transpose(g.Unsqueeze(g.x, [-3]), perm=TO_FIRST)
    x = g.Squeeze(g.Transpose(g.Conv(x, g.weights(4, 3, 1, 3)), perm=TO_LAST), [-3])
    x = g.Relu(g.Add(x, g.weights(4)))
    x = g.Transpose(g.Unsqueeze(x, [2]), perm=TO_FIRST)
    x = g.MaxPool(x, kernel_shape=[2, 1], strides=[2, 1])
    return g.head(g.Squeeze(g.Transpose(x, perm=TO_LAST), [2]))


@style((None, 12, 1), opset=13)
def tf2onnx_series_of_one_channel(g):
    x = g.Reshape(g.Unsqueeze(g.x, [-3]), [-1, 1, 1, 12])
    x = g.Transpose(g.Squeeze(g.Conv(x, g.weights(4, 1, 1, 3)), [2]), perm=[0, 2, 1])
    return g.dense(g.ReduceMean(g.Relu(x), axes=[1], keepdims=0), 4, 3)


@style((None, 6, 6, 3), opset=18)
def keras3_transposes_around_every_layer(g):
    def last(write, x):
        return g.Transpose(write(g.Transpose(x, perm=TO_FIRST)), perm=TO_LAST)

    x = g.Div(g.Sub(g.x, np.array([0.1, 0.2, 0.3])), g.Max(g.Sqrt(np.array([0.5, 1, 2])), 1e-7))
    x = last(lambda x: g.Conv(x, g.weights(4, 3, 3, 3), auto_pad="SAME_UPPER"), x)
    x = g.Relu(g.Add(x, g.Reshape(g.weights(4), [1, 1, 1, 4])))
    y = g.Relu(last(lambda x: g.conv(x, 4, 2, 1, 1), g.Pad(x, [0] * 8)))
    x = g.Concat(x, y, axis=-1)
    x = last(lambda x: g.AveragePool(x, kernel_shape=[3, 3], auto_pad="SAME_UPPER"), x)
    return g.dense(g.ReduceMax(x, [1, 2], keepdims=0), 6, 4)


@style((None, 6, 6, 3), opset=13, input_dtype=np.uint8)
def bytes_in(g):
    x = g.Div(g.Cast(g.x, to=TensorProto.FLOAT), 255.0)
    return g.head(g.Relu(g.conv(g.Transpose(x, perm=TO_FIRST), 3, 4, 3, 3)))


@style((None, 6, 6, 3), opset=13)
def caffe_preprocessing_swaps_colours(g):
    x = g.Slice(g.x, [-1], [-(2**62)], [3], [-1])
    x = g.Transpose(g.Sub(x, np.array([0.4, 0.45, 0.48])), perm=TO_FIRST)
    return g.head(g.Relu(g.conv(x, 3, 4, 3, 3, pads=[1] * 4)))


@style((None, 4, 5), opset=13)
def keras_dense_over_steps(g):
    x = g.Reshape(g.MatMul(g.Reshape(g.x, [-1, 5]), g.weights(6, 5).T), [-1, 4, 6])
    return g.head(g.Relu(g.Add(x, g.weights(6))))


@style((None, 64), opset=11)
def keras2onnx_reshapes_rows_to_images(g):
    x = g.Transpose(g.Reshape(g.Identity(g.x), [-1, 8, 8, 1]), perm=TO_FIRST)
    x = g.Relu(g.conv(x, 1, 4, 3, 3, auto_pad="VALID"))
    x = g.MaxPool(x, kernel_shape=[2, 2], strides=[2, 2], auto_pad="VALID")
    scores = g.head(g.Dropout(g.Transpose(x, perm=TO_LAST), ratio=0.5))
    return scores, g.Identity(g.Softmax(scores, axis=-1))


@style((1, 1, 8, 8), opset=7)
def cntk(g):
    x = g.Conv(g.Div(g.x, 2.0), g.weights(4, 1, 2, 2), auto_pad="SAME_LOWER")
    x = g.Relu(g.norm(g.Add(x, g.weights(4, 1, 1)), 4, spatial=1))
    x = g.AveragePool(x, kernel_shape=[3, 3], strides=[2, 2], auto_pad="SAME_UPPER")
    weights = g.Reshape(g.weights(3, 64).T.reshape(4, 4, 4, 3), [64, 3])
    return g.Add(g.MatMul(g.Reshape(x, [1, 64]), weights), g.weights(1, 3))


@style((1, 3, 6, 6), opset=8)
def matlab_mean_image_and_dense_as_conv(g):
    x = g.Relu(g.conv(g.Sub(g.x, g.weights(1, 3, 6, 6)), 3, 4, 3, 3, pads=[1] * 4))
    x = g.Relu(g.conv(g.MaxPool(x, kernel_shape=[2, 2], strides=[2, 2]), 4, 12, 3, 3))
    scores = g.Flatten(g.conv(x, 12, 4, 1, 1))
    return scores, g.Softmax(scores)


@style((1, 1, 1, 10), opset=8)
def matlab_feature_vector(g):
    x = g.Div(g.Sub(g.x, g.weights(1, 1, 1, 10)), 1 + g.weights(1, 1, 1, 10) ** 2)
    return g.Flatten(g.conv(g.Relu(g.conv(x, 1, 12, 1, 10)), 12, 2, 1, 1))


@style((None, 6), opset=12)
def skl2onnx_classifier(g):
    ml = {"domain": "ai.onnx.ml"}
    x = g.Scaler(g.x, offset=g.weights(6).tolist(), scale=(1 + g.weights(6) ** 2).tolist(), **ml)
    x = g.Relu(g.Add(g.MatMul(g.Cast(x, to=1), g.weights(16, 6).T), g.weights(1, 16)))
    scores = g.Add(g.MatMul(x, g.weights(3, 16).T), g.weights(1, 3))
    best = g.ArgMax(g.Identity(g.Softmax(scores)), axis=1)
    label = g.Reshape(g.ArrayFeatureExtractor(np.arange(3, dtype=np.int32), best, **ml), [-1])
    return scores, g.Cast(label, to=TensorProto.INT64)


@style((None, 6), opset=14, dtype=np.float64)
def skl2onnx_regressor_in_double(g):
    x = g.Add(g.MatMul(g.Cast(g.x, to=TensorProto.DOUBLE), g.weights(16, 6).T), g.weights(1, 16))
    return g.Reshape(g.Add(g.MatMul(g.Relu(x), g.weights(1, 16).T), 100.0), [-1, 1])


@style((None, 6), opset=15)
def skl2onnx_columns_scaled_apart(g):
    ml = {"domain": "ai.onnx.ml"}
    columns = g.ArrayFeatureExtractor(g.x, [0, 2, 3], **ml)
    scaled = g.Scaler(columns, offset=[0.1, 0.2, 0.3], scale=[1.0, 2.0, 3.0], **ml)
    x = g.Concat(scaled, g.Slice(g.x, [4], [6], [1]), axis=1)
    return g.dense(g.Relu(g.dense(x, 5, 16)), 16, 2)


@style((None, 6), opset=15)
def skl2onnx_linear_regressor(g):
    weights = {"coefficients": g.weights(12).tolist(), "intercepts": [1.0, 2.0]}
    return g.LinearRegressor(g.x, targets=2, domain="ai.onnx.ml", **weights)


@style((1, 3, 8, 8), opset=9)
def mxnet_squeezenet(g):
    x = g.Relu(g.conv(g.x, 3, 4, 3, 3))
    x = g.Concat(g.Relu(g.conv(x, 4, 3, 1, 1)), g.Relu(g.conv(x, 4, 5, 3, 3, pads=[1] * 4)), axis=1)
    x, _ = g.Dropout(g.MaxPool(x, kernel_shape=[3, 3], strides=[2, 2]), outputs=2)
    scores = g.GlobalAveragePool(g.Relu(g.conv(x, 8, 6, 1, 1)))
    return scores, g.Softmax(scores)


@style((1, 3, 8, 8), opset=7)
def caffe2_densenet(g):
    def normed(x, channels):
        x = g.Mul(g.norm(x, channels), g.Unsqueeze(1 + g.weights(channels), axes=[1, 2]))
        return g.Relu(g.Add(x, g.Unsqueeze(g.weights(channels), axes=[1, 2])))

    x = g.MaxPool(g.conv(g.x, 3, 4, 3, 3), kernel_shape=[2, 2])
    for channels in (4, 6):
        x = g.Concat(x, g.conv(normed(x, channels), channels, 2, 3, 3, pads=[1] * 4), axis=1)
    x = g.AveragePool(g.conv(normed(x, 8), 8, 4, 1, 1), kernel_shape=[2, 2], strides=[2, 2])
    return g.head(normed(x, 4))


@style((1, 4, 6, 6), opset=9)
def caffe2_shufflenet(g):
    x = g.Relu(g.conv(g.x, 4, 8, 1, 1, group=2))
    x = g.Reshape(g.Transpose(g.Reshape(x, [1, 2, 4, 6, 6]), perm=[0, 2, 1, 3, 4]), [1, 8, 6, 6])
    y = g.conv(g.conv(x, 8, 8, 3, 3, group=8, pads=[1] * 4, strides=[2, 2]), 8, 4, 1, 1, group=2)
    pooled = g.AveragePool(x, kernel_shape=[3, 3], strides=[2, 2], pads=[1] * 4)
    x = g.Relu(g.Concat(y, pooled, axis=1))
    return g.head(g.Sum(x, g.conv(x, 12, 12, 1, 1), x))


@style((None, 3, 6, 6), opset=11)
def paddle(g):
    x = g.Add(g.Conv(g.x, g.weights(4, 3, 3, 3)), g.Reshape(g.weights(4), [1, 4, 1, 1]))
    x = g.Clip(x, "", 0.8)
    front = g.Slice(g.Shape(x), [0], [1], [0])
    x = g.Reshape(g.Relu(x), g.Concat(front, [-1], axis=0))
    scores = g.Add(g.Mul(g.MatMul(x, g.weights(4, 64).T), 1.0), g.weights(4))
    return scores, g.Identity(g.Softmax(scores, axis=1))


@style((None, 6), opset=21)
def softmax_written_out(g):
    scores = g.dense(g.Max(g.dense(g.x, 6, 16), 0.0), 16, 4)
    raised = g.Exp(g.Sub(scores, g.ReduceMax(scores, [-1])))
    return scores, g.Div(raised, g.ReduceSum(raised, [-1]))


@style((None, 6), opset=21)
def log_softmax_written_out(g):
    scores = g.dense(g.Relu(g.dense(g.x, 6, 16)), 16, 4)
    return scores, g.Sub(scores, g.ReduceLogSumExp(scores, [1]))


@style((None, 6), opset=22)
def top_classes(g):
    scores = g.dense(g.Relu(g.dense(g.x, 6, 16)), 16, 4)
    return scores, g.TopK(g.Softmax(scores), [2], outputs=2)[1]


@style((None, 6), opset=23)
def einsum_for_dense(g):
    x = g.Relu(g.Einsum(g.x, g.weights(16, 6).T, equation="ab,bc->ac"))
    return g.Einsum(g.weights(4, 16), x, equation="oi,...i->...o")


@style((None, 6), opset=13)
def gemm_in_every_form(g):
    x = g.Gemm(g.x, g.weights(16, 6).T, g.weights(1), alpha=0.5, beta=2.0)
    x = g.Gemm(g.weights(12, 16), g.Relu(x), transB=1)
    return g.Gemm(g.Relu(x), g.weights(4, 12), transA=1, transB=1)


@style((7, 2, 6, 6), opset=9)
def fixed_batch(g):
    x = g.Reshape(g.Relu(g.conv(g.x, 2, 4, 3, 3)), [7, -1])
    return g.dense(g.Relu(g.norm(g.dense(x, 64, 16), 16)), 16, 4)


@style((None, 6), opset=19)
def weights_stored_as_bytes(g):
    stored = np.rint(g.weights(16, 6) * 50).astype(np.int8)
    weights = g.DequantizeLinear(stored, np.full(16, 0.02), np.zeros(16, np.int8), axis=0)
    return g.dense(g.Relu(g.Gemm(g.x, weights, transB=1)), 16, 4)


@style((None, 2, 6, 6), opset=17)
def dead_channels_and_no_biases(g):
    weights = g.weights(6, 2, 3, 3) * np.array([0, 1, 1, 1e-9, 1, 1]).reshape(-1, 1, 1, 1)
    x = g.Relu(g.Add(g.Conv(g.x, weights), np.array([0, 0, -50, 0, 0, 9.0]).reshape(-1, 1, 1)))
    x = g.Relu(g.Conv(x, g.weights(4, 6, 3, 3) / 3))
    return g.MatMul(g.Flatten(x), g.weights(4, 16).T)


@style((None, 2, 8, 8), opset=17)
def pools_on_the_input(g):
    largest = g.MaxPool(g.x, kernel_shape=[2, 2], strides=[2, 2])
    mean = g.AveragePool(g.x, kernel_shape=[2, 2], strides=[2, 2])
    return g.head(g.Relu(g.conv(g.Concat(largest, mean, axis=1), 4, 4, 3, 3)))


@style((None, 2, 6, 6), opset=17)
def residual_from_the_input(g):
    x = g.conv(g.Relu(g.conv(g.x, 2, 4, 3, 3, pads=[1] * 4)), 4, 2, 3, 3, pads=[1] * 4)
    return g.head(g.Relu(g.Add(x, g.x)))


@style((None, 2, 6, 6), opset=17)
def maps_out(g):
    return g.Relu(g.conv(g.Relu(g.conv(g.x, 2, 4, 3, 3, pads=[1] * 4)), 4, 2, 3, 3, pads=[1] * 4))


@style((None, 2, 8, 8), opset=11)
def resize_that_keeps_the_size(g):
    x = g.Resize(g.x, np.zeros(0), np.ones(4), mode="linear")
    return g.head(g.Relu(g.conv(x, 2, 4, 3, 3)))


@style((None, 6), opset=17)
def no_hidden_layer(g):
    return g.dense(g.x, 6, 3)
