"""Where readings come from: a model, a log, or a function of the user's."""
