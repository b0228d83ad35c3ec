"""How loops are compiled, vectorised and spread over threads."""
