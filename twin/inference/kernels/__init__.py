"""The compiled inner loops of the posterior. They work in arrays that their callers provide."""
