"""All the mathematics: arrays in, arrays out. Nothing here is public, and nothing knows a class.

SciPy is imported as ``import scipy``, so that its submodules load on first use. Dense work stays
in NumPy where it can: each of the two ships a BLAS, and their thread pools slow each other down.
"""
