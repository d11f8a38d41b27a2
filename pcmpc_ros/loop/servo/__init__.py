"""An arm whose own servos take positions or velocities: what they are sent, and what they do."""
