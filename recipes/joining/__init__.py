"""The recipe for the network that joins stacks."""
