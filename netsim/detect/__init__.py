"""What the fusion center knows: unit families, hypotheses, scores and policies."""
