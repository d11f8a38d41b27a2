"""An extended Kalman filter on a Problem's own model."""
