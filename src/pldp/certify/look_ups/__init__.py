"""The sampled part of `verify`: a solution's answers, against the checker's own reading of what it stores."""
