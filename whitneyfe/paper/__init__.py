"""The test forms and experiments of the paper."""
