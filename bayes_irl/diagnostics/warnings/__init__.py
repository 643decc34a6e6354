"""Every rule by which the product warns or refuses, and the words for it."""
