"""Joins real recordings, as files or arrays, to `sensors`, for commands and Python calls alike.

`frames` lists a recording's frames through `images`. On those, `measuring` does `estimate` and
`calibrate`, `denoising` does `denoise`, and `tuning` does `tune`, whose answer is in `tuned`.
"""
