"""The compiled core. Its C is in csrc/."""
