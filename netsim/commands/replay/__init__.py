"""`replay`: the detector on a recording."""
