"""The certificate: polytopes, the tree, LQR, cutting, growth and verification."""
