"""The patch fit: one polynomial form for each control volume, from the data around it.

This is the k-exact least-squares reconstruction of finite-volume methods, for forms of any degree.
A *patch* is a control volume and some rings of neighbours. Its *stencil* is the data on them.
"""
