"""The `real` policy's compiled loops. Each formula serves floats and dual numbers alike."""
