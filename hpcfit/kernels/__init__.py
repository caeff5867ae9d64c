"""Turns the numerical loops of `physics` and `methods` into machine code, keeps it, and calls it.

numba takes longer to start than most fits take. So it runs once, in processes of its own (`build`), and what they
leave in the `cache` is plain `machine_code`, which later runs load without it. Where that does not work, numba
compiles and loads the kernels in its ordinary way (`jit`). `loading` chooses, and the bits are the same either way.
"""
