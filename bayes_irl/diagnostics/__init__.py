"""Can the fit be trusted? Checks, placebos, scores, heterogeneity and the noise study."""
