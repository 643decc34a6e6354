"""The distribution of a day's usage: terms, references, sampling and replay."""
