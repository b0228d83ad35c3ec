"""Fast Gauss sums, after the NFFT's (Potts and Steidl, SIAM J. Sci. Comput. 24, 2003).

Ours spreads by real splines, and blurs the lattice in place of two FFTs. `sums` is the entry point.
"""
