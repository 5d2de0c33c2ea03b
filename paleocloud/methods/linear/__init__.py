"""What the reduced-space and Kalman reconstructions share."""
