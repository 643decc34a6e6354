"""The public classes and functions. Each is a thin front that holds a plain internal object."""
