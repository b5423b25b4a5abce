"""The navigator of the code modes: sfcs, gast-d, dfree, ifree and hybrid."""
