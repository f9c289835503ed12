"""`watch`: a fitted detector, live."""
