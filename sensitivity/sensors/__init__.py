"""Measures and denoises real frames, as arrays. `recordings` brings them here from files.

- `frames` defines a frame, and `assumptions` decides its white, its black and its mosaic.
- `estimation` measures noise in single frames, `calibration` in repeated ones, and `scenes` in
  pairs that may have moved. Each gives a `measurement`, which `text` prints and
  `measurement_file` reads back.
- `denoising` applies a method to a frame, and `colours` lets it take three colours together.
- `judges` scores a method without a clean image, and `strengths` searches for its best strength.
"""
