"""Real recordings, as files or arrays: their frames, their measurement and their denoising."""
