"""The compiled loops: a day's normaliser, its moments and its quantiles."""
