"""Keeps a model's intermediate rasters from hiding its result. QGIS loads outputs in no useful order."""

from __future__ import annotations

from collections.abc import Sequence

from qgis.core import (
    QgsLayerTreeNode,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
)

from ..framework.reloading import file_key

_waiting: set[_Lowerer] = set()  # QGIS does not keep a Python post-processor alive


def keep_beneath(context: QgsProcessingContext, paths: Sequence[str]) -> None:
    """Once QGIS has loaded these outputs, move them under whatever else the same run has loaded."""
    for path in paths:
        if context.willLoadLayerOnCompletion(path):
            lowerer = _Lowerer(paths)
            _waiting.add(lowerer)
            context.layerToLoadOnCompletionDetails(path).setPostProcessor(lowerer)


class _Lowerer(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, paths: Sequence[str]) -> None:
        super().__init__()
        self._paths = paths

    def postProcessLayer(
        self, layer: QgsMapLayer, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        _waiting.discard(self)
        root = (layer.project() or context.project()).layerTreeRoot()
        results = {file_key(path) for path in context.layersToLoadOnCompletion() if path not in self._paths}
        # Results that come later go on top anyway.
        above = [
            node for node in root.findLayers() if node.layer() and file_key(node.layer().source()) in results
        ]
        if above and (node := root.findLayer(layer)) is not None:
            root.insertLayer(root.children().index(_outermost(above[-1])) + 1, layer).setExpanded(False)
            node.parent().removeChildNode(node)


def _outermost(node: QgsLayerTreeNode) -> QgsLayerTreeNode:
    return node if node.parent().parent() is None else _outermost(node.parent())
