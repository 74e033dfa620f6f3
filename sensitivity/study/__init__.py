"""Reads a study and checks it, so that a mistake is found before any work starts.

The modules form three groups.

The study itself
    `text` reads the file, and `values` does the same for Python's objects. `schema` checks each
    table, with `grids` for lists and ranges and `messages` for the wording. `model` checks what
    holds between the tables, and gives the `Resolved` study that the rest of the package reads.
Its images
    `catalogue` finds the clean images, and `recorded` their real noisy ones. `scenes` serves a
    study that has frames alone. Both ways end in the types of `planes`, which `fitness` checks
    against the study.
Its functions
    `methods`, `metrics` and `own_noise` give them in a form that can be sent to a worker, and
    `single` sets one denoiser up outside a study. Those that are the user's own come from
    `plugins`, whose docstring explains `gathering`, `callables`, `pickling`, `hashing` and
    `isolation`.
"""
