"""The exported plugin under the real controller manager."""
