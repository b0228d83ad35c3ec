"""The experiments of Miniguano-Trujillo, Pearson and Goddard, run again."""
