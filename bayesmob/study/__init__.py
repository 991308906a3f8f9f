"""Study files, and the chain from inputs to outputs that they describe."""
