"""Looks transforms up in TF, where tf2_ros is installed."""

from __future__ import annotations

import importlib

import numpy as np
from rclpy.node import Node
from rclpy.time import Time

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.messages.adapters import nanoseconds
from pcmpc_ros.references.frames import Lookup, matrix_in


def listen_to_tf(node: Node) -> Lookup | None:
    """Without it, a reference in another frame is refused, with a message that says so."""
    try:
        return _Transforms(node).newest
    except ImportError:
        return None


class _Transforms:
    def __init__(self, node: Node) -> None:
        self._tf = importlib.import_module("tf2_ros")
        self._buffer = self._tf.Buffer()
        self._listener = self._tf.TransformListener(self._buffer, node)

    def newest(self, ours: str, theirs: str) -> tuple[np.ndarray, int]:
        try:
            found = self._buffer.lookup_transform_core(ours, theirs, Time())
        except self._tf.TransformException as error:
            raise PcmpcError(str(error).strip()) from None
        pose = matrix_in("the transform", found.transform.translation, found.transform.rotation)
        return pose, nanoseconds(found.header.stamp)
