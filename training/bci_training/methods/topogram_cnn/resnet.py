"""The bottleneck residual network of He et al. 2016."""

import math
from collections.abc import Sequence

from torch import Tensor, nn

EXPANSION = 4


class ResNet(nn.Sequential):
    """Images (batch, n_planes, pixels, pixels) to features (batch, n_features).

    With `blocks` (3, 4, 6, 3) and `width` 64, it is ResNet-50 up to its classifier. Its last maps
    are averaged, unless it is given the image's `pixels` to keep them whole.
    """

    def __init__(
        self, n_planes: int, blocks: Sequence[int], width: int, pixels: int | None = None
    ) -> None:
        layers = [_convolution(n_planes, width, 7, 2), nn.ReLU(), nn.MaxPool2d(3, 2, 1)]
        n_in = width
        for stage, n_blocks in enumerate(blocks):
            for block in range(n_blocks):
                layers.append(_Bottleneck(n_in, width << stage, 2 if stage and not block else 1))
                n_in = EXPANSION * width << stage
        side = math.ceil(pixels / 2 ** (len(blocks) + 1)) if pixels else 1
        pooling = nn.Identity() if pixels else nn.AdaptiveAvgPool2d(1)
        super().__init__(*layers, pooling, nn.Flatten())
        self.n_features = n_in * side**2


class _Bottleneck(nn.Module):
    def __init__(self, n_in: int, width: int, stride: int) -> None:
        super().__init__()
        n_out = EXPANSION * width
        last = _convolution(width, n_out, 1)
        # Each block starts as its shortcut, so a deep network learns from the first step.
        nn.init.zeros_(last.get_parameter("1.weight"))
        self.residual = nn.Sequential(
            _convolution(n_in, width, 1),
            nn.ReLU(),
            _convolution(width, width, 3, stride),
            nn.ReLU(),
            last,
        )
        same = n_in == n_out and stride == 1
        self.shortcut = nn.Identity() if same else _convolution(n_in, n_out, 1, stride)

    def forward(self, images: Tensor) -> Tensor:
        total: Tensor = self.shortcut(images) + self.residual(images)
        return total.relu()


def _convolution(n_in: int, n_out: int, kernel: int, stride: int = 1) -> nn.Module:
    return nn.Sequential(
        nn.Conv2d(n_in, n_out, kernel, stride, kernel // 2, bias=False), nn.BatchNorm2d(n_out)
    )
