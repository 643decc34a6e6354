"""The exponential family of daily usage: terms, references, the kernel and the sampler."""
