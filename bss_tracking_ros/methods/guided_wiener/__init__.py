"""The default method: SRP-PHAT, a Kalman filter per speaker, and a guided Wiener filter."""
