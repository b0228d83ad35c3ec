"""The Wiener step, which band-limits an image before the graph smooths it.

Optics pass only low frequencies, and a graph Laplacian rolls off too slowly to make use of that.
So overlapping 16x16 blocks are taken to the cosine basis, and of each coefficient the share that
is noise is removed. That share is a learned function of a few signal-to-noise ratios.
"""
