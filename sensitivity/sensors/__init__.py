"""Real frames as arrays: what is assumed of them, their measurement, and their denoising."""
