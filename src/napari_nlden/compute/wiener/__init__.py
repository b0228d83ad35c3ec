"""The Wiener step: learned shrinkage of sliding DCT blocks, before the graph smooths an image.

Optics pass only low frequencies, and a graph Laplacian rolls off too slowly to make use of that.
So overlapping 16×16 blocks are denoised in the cosine basis (Yu and Sapiro, IPOL 1, 2011,
doi:10.5201/ipol.2011.ys-dct). In place of their hard threshold, a coefficient ``c`` becomes
``(1 − s) c``, where the share of noise ``s`` is an MLP of a few signal-to-noise ratios.
"""
