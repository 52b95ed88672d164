"""A fixed bank of weighted samples, for models whose solver is run on the samples and so cannot be moved."""
