"""The exported cart-pole on a Cortex-M7, under QEMU."""
