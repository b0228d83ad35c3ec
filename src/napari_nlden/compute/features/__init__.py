"""The values that windows compare: filters, and patch pixels ranked by mutual information."""
